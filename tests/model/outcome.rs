//! What a client and the tables show of one run of a script.

use serde_json::Value;

use super::script::Database;
use crate::Reply;

#[derive(Debug)]
pub struct Outcome {
    pub answer: Answer,
    /// Whether the answer had a `txhost-lsn`.
    pub token: bool,
    /// Sorted.
    pub rows: Vec<Row>,
}

#[derive(Clone, Debug, PartialEq)]
pub enum Answer {
    /// The guest's own status, and its results in order.
    Guest(u16, Vec<Entry>),
    /// The status and code of one of the host's errors.
    Host(u16, String),
    HungUp,
    Broken(String),
}

#[derive(Clone, Debug, PartialEq)]
pub enum Entry {
    Done,
    /// The database, schema and user that a read ran under.
    Read(String),
    Dropped,
    Failed,
    CommitUnknown,
    CommitPartial,
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Row {
    pub number: u32,
    pub database: Database,
    pub schema: String,
    /// A job has none.
    pub user: Option<String>,
}

impl Answer {
    pub fn of(reply: &Reply) -> Self {
        match (reply.json["code"].as_str(), &reply.json["results"]) {
            (Some(code), _) => Self::Host(reply.status, code.to_owned()),
            (_, Value::Array(_)) => Self::Guest(reply.status, entries(&reply.json)),
            _ => Self::Broken(format!("{} {}", reply.status, reply.text)),
        }
    }

    pub fn label(&self) -> String {
        match self {
            Self::Guest(status, _) => status.to_string(),
            Self::Host(_, code) => code.clone(),
            Self::HungUp => "hung-up".into(),
            Self::Broken(_) => "broken".into(),
        }
    }
}

fn entries(result: &Value) -> Vec<Entry> {
    if let Some(results) = result["results"].as_array() {
        return results.iter().flat_map(entries).collect();
    }
    vec![match (result["error"]["reason"].as_str(), result["rows"][0][0].as_str()) {
        (Some("commit-unknown"), _) => Entry::CommitUnknown,
        (Some("commit-partial"), _) => Entry::CommitPartial,
        (Some(_), _) => Entry::Failed,
        (_, Some(place)) => Entry::Read(place.to_owned()),
        _ if result["dropped"] == true => Entry::Dropped,
        _ => Entry::Done,
    }]
}
