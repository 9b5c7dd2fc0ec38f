//! Lists, which bind to arrays and to JSON.

use crate::db::{Array, Dimension, Error, Result, Value};

/// PostgreSQL's limit on an array's rank.
const MAX_DIMENSIONS: usize = 6;
const EMPTY: [Dimension; 1] = [Dimension { length: 0, lower_bound: 1 }];

impl Value {
    /// A list, as a `Vec` binds. It fits `json` and `jsonb`, and an array type if it is rectangular.
    pub fn list(items: Vec<Self>) -> Result<Self> {
        let inner = items.first().map_or(Some(&[][..]), shape);
        let inner = inner.filter(|inner| {
            inner.len() < MAX_DIMENSIONS && items.iter().all(|item| shape(item) == Some(inner))
        });
        let array = match inner {
            _ if items.is_empty() => Array::default(),
            Some(inner) => {
                let outer = Dimension { length: items.len() as u32, lower_bound: 1 };
                Array { dimensions: [&[outer], inner].concat(), elements: flatten(items) }
            }
            // Bare JSON would also fit a text column. Inside an array with no axes, it cannot.
            None => Array { dimensions: Vec::new(), elements: vec![Self::Json(json_list(items)?)] },
        };
        Ok(Self::Array(Box::new(array)))
    }
}

impl Array {
    /// Whether it stands for a list that is not rectangular. Its one element is then that list's JSON.
    pub(super) fn is_ragged(&self) -> bool {
        self.dimensions.is_empty() && matches!(self.elements[..], [Value::Json(_)])
    }
}

/// The axes of an item, unless it is ragged.
fn shape(item: &Value) -> Option<&[Dimension]> {
    match item {
        Value::Array(array) if array.is_ragged() => None,
        Value::Array(array) if array.dimensions.is_empty() => Some(&EMPTY),
        Value::Array(array) => Some(&array.dimensions),
        _ => Some(&[]),
    }
}

fn flatten(items: Vec<Value>) -> Vec<Value> {
    if !matches!(items.first(), Some(Value::Array(_))) {
        return items;
    }
    let elements = |item| if let Value::Array(inner) = item { inner.elements } else { vec![item] };
    items.into_iter().flat_map(elements).collect()
}

fn json_list(items: Vec<Value>) -> Result<String> {
    let items = items.into_iter().map(json_item).collect::<Result<Vec<_>>>()?;
    Ok(format!("[{}]", items.join(",")))
}

/// As in a rectangular list, a decimal is a number and bytes are hex.
fn json_item(item: Value) -> Result<String> {
    let is_number = |text| serde_json::from_str::<serde::de::IgnoredAny>(text).is_ok();
    match item {
        Value::Array(array) if !array.is_ragged() => json_list(array.into_items()),
        Value::Numeric(ref text) if is_number(text) => Ok(text.clone()),
        Value::Interval(_) | Value::Raw(_) => {
            Err(Error::bad_parameter("an interval or a raw value has no form in a JSON list"))
        }
        _ => serde_json::to_string(&item).map_err(Error::bad_parameter),
    }
}
