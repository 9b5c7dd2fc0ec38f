//! The steps of a script.

use serde::Deserialize;
use serde_json::Value as Json;
use txhost_sdk::db::{self, Array, Value};

#[derive(Clone, Deserialize)]
pub struct Step {
    pub db: Option<String>,
    pub role: Option<Role>,
    #[serde(flatten)]
    pub op: Op,
}

#[derive(Clone, Deserialize)]
#[serde(tag = "op", rename_all = "kebab-case")]
pub enum Op {
    Execute(Statement),
    Queue(Statement),
    Many {
        sql: String,
        param_sets: Vec<Vec<Param>>,
    },
    Copy {
        sql: String,
        data: Vec<String>,
        repeat: Option<usize>,
    },
    Stream {
        #[serde(flatten)]
        query: Statement,
        batch: Option<u32>,
        take: Option<usize>,
        #[serde(default)]
        each: Vec<Step>,
    },
    Commit,
    Rollback,
    Close,
    Flush,
    Invalidate,
    State,
    Configure(Options),
    Atomic {
        #[serde(default)]
        mode: Option<db::AtomicMode>,
        steps: Vec<Step>,
    },
    Savepoint {
        steps: Vec<Step>,
    },
    NewContext {
        steps: Vec<Step>,
    },
    Detached {
        #[serde(default)]
        atomic: bool,
        steps: Vec<Step>,
    },
    Drop {
        after_polls: usize,
        steps: Vec<Step>,
    },
    Echo {
        #[serde(flatten)]
        first: Statement,
        then: String,
    },
    Typed {
        case: String,
    },
    Join {
        steps: Vec<Step>,
    },
    Enqueue {
        /// Kept as JSON, to become the payload.
        #[serde(default)]
        steps: Vec<Json>,
        #[serde(default)]
        delay_ms: u64,
        name: Option<String>,
    },
    Fetch {
        url: String,
    },
    Print {
        text: String,
    },
    Fail,
    Panic,
    Spin,
    Sleep {
        ms: u64,
    },
    Allocate {
        mib: usize,
    },
}

#[derive(Clone, Copy, Default, Deserialize, PartialEq)]
#[serde(rename_all = "lowercase")]
pub enum Role {
    #[default]
    Master,
    Replica,
}

#[derive(Clone, Deserialize)]
pub struct Options {
    pub isolation: Option<String>,
    pub read_only: Option<bool>,
    pub deferrable: Option<bool>,
    pub autocommit: Option<bool>,
    pub schema: Option<String>,
    pub statement_timeout_ms: Option<u64>,
    #[serde(default)]
    pub settings: serde_json::Map<String, Json>,
}

#[derive(Clone, Deserialize)]
pub struct Statement {
    pub sql: String,
    #[serde(default)]
    params: Vec<Param>,
}

impl Statement {
    pub fn params(&self) -> Params<'_> {
        Params(&self.params)
    }
}

#[derive(Clone, Deserialize)]
pub struct Param(Json);

pub struct Params<'a>(pub &'a [Param]);

impl db::Params for Params<'_> {
    fn into_values(self) -> db::Result<Vec<Value>> {
        self.0.iter().map(|param| value(&param.0)).collect()
    }
}

fn value(json: &Json) -> db::Result<Value> {
    Ok(match json {
        Json::Null => Value::Null,
        Json::Bool(flag) => Value::Bool(*flag),
        Json::Number(number) if number.is_f64() => {
            number.as_f64().map_or(Value::Null, Value::Double)
        }
        Json::Number(number) => {
            number.as_i64().map_or_else(|| Value::Numeric(number.to_string()), Value::Int)
        }
        Json::String(text) => Value::Text(text.clone()),
        Json::Array(items) => {
            Value::Array(Box::new(Array::of(items.iter().map(value).collect::<db::Result<_>>()?)?))
        }
        Json::Object(_) => Value::Json(json.to_string()),
    })
}
