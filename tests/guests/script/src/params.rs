//! A step's parameters, with every digit that they were written with.

use serde_json::Value as Json;
use serde_json::value::RawValue;
use txhost_sdk::db::{self, FromValue, Value};

/// One more than an array can have, so whatever lies deeper can only be JSON.
const LIST_LEVELS: usize = 7;

pub type Param = Box<RawValue>;

pub struct Params<'a>(pub &'a [Param]);

impl db::Params for Params<'_> {
    fn into_values(self) -> db::Result<Vec<Value>> {
        self.0.iter().map(|param| value(param.get(), 0)).collect()
    }
}

fn value(json: &str, depth: usize) -> db::Result<Value> {
    Ok(match json.as_bytes()[0] {
        b'n' => Value::Null,
        b't' | b'f' => Value::Bool(json == "true"),
        b'"' => Value::Text(serde_json::from_str(json).map_err(db::Error::bad_parameter)?),
        b'[' if depth < LIST_LEVELS => {
            let items: Vec<&RawValue> =
                serde_json::from_str(json).map_err(db::Error::bad_parameter)?;
            let items = items.iter().map(|item| value(item.get(), depth + 1));
            Value::list(items.collect::<db::Result<_>>()?)?
        }
        b'[' | b'{' => Value::Json(json.to_owned()),
        _ => number(json).unwrap_or_else(|| Value::Numeric(json.to_owned())),
    })
}

/// The number as an integer or a double, if one of them holds it.
fn number(json: &str) -> Option<Value> {
    let number = Json::from_value(Value::Json(json.to_owned())).ok()?;
    if number.is_f64() {
        number.as_f64().map(Value::Double)
    } else {
        number.as_i64().map(Value::Int)
    }
}
