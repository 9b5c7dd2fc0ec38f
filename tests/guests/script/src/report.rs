//! The answer to a script. It is built as text, as a `serde_json::Value` cannot hold every JSON cell.

use std::cell::RefCell;
use std::collections::BTreeMap;

use serde::Serialize;
use serde_json::json;
use serde_json::value::{RawValue, to_raw_value};
use txhost_sdk::Error;
use txhost_sdk::db::{Notice, Row, Rows, Session, Value};

/// What a step reports.
pub type Entry = Box<RawValue>;

thread_local! {
    static NOTICES: RefCell<Vec<Notice>> = const { RefCell::new(Vec::new()) };
}

pub fn entry(content: impl Serialize) -> Entry {
    to_raw_value(&content).expect("an entry has a JSON form")
}

/// An object whose one field is a list.
pub fn list(name: &str, items: &[Entry]) -> Entry {
    entry(BTreeMap::from([(name, items)]))
}

pub fn rows(rows: Rows) -> Entry {
    #[derive(Serialize)]
    struct Report {
        affected: u64,
        rows: Vec<Vec<Value>>,
    }
    let affected = rows.rows_affected();
    entry(Report { affected, rows: rows.into_iter().map(Row::into_values).collect() })
}

pub fn error(error: &Error) -> Entry {
    let Some(error) = error.as_db() else {
        let message = error.to_string();
        return entry(
            json!({ "error": { "kind": "invalid", "reason": "guest", "message": message } }),
        );
    };
    entry(json!({ "error": {
        "kind": error.kind(), "reason": error.reason(), "message": error.message(), "sqlstate": error.sqlstate(),
        "detail": error.detail(), "hint": error.hint(), "position": error.position(), "constraint": error.constraint(),
        "table": error.table(), "column": error.column(), "queued_sql": error.queued_sql(), "status": error.status().as_u16(),
        "context": error.context(),
    } }))
}

/// Called after each step, as a new context's sessions are gone by the end of the script.
pub fn keep_notices(session: &Session) {
    NOTICES.with_borrow_mut(|notices| notices.extend(session.take_notices()));
}

pub fn body(results: &[Entry]) -> String {
    #[derive(Serialize)]
    struct Body<'a> {
        results: &'a [Entry],
        #[serde(skip_serializing_if = "Vec::is_empty")]
        notices: Vec<Notice>,
    }
    Box::<str>::from(entry(Body { results, notices: NOTICES.take() })).into()
}
