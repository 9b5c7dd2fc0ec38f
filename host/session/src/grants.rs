//! What a component may reach, and how much of it.

use std::sync::Arc;

use txhost_pg::cluster::Database;

use crate::sql::quote_identifier;
use crate::{Error, Reason, StatementRecorder};

/// Bounds on one invocation's sessions. The config reference describes each.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct SessionLimits {
    pub max_sql: usize,
    pub max_params: usize,
    pub max_result: usize,
    pub max_queued: usize,
    pub max_payload: usize,
    pub max_sessions: usize,
    pub max_streams: usize,
    pub max_savepoints: usize,
}

impl Default for SessionLimits {
    fn default() -> Self {
        Self {
            max_sql: 1 << 20,
            max_params: 32 << 20,
            max_result: 32 << 20,
            max_queued: 16 << 20,
            max_payload: 1 << 20,
            max_sessions: 32,
            max_streams: 32,
            max_savepoints: 1024,
        }
    }
}

/// A schema name in which `*` stands for any characters.
#[derive(Clone, Debug, PartialEq)]
pub struct SchemaPattern(String);

impl SchemaPattern {
    /// `None` if no plain name could match it.
    pub fn new(pattern: &str) -> Option<Self> {
        is_plain_name(&pattern.replace('*', "x")).then(|| Self(pattern.to_owned()))
    }

    /// Whether it grants `name`. PostgreSQL's schemas and the host's own are never granted.
    pub fn matches(&self, name: &str) -> bool {
        if name.starts_with("pg_") || name == "information_schema" || name == "txhost" {
            return false;
        }
        let Some((start, rest)) = self.0.split_once('*') else {
            return self.0 == name;
        };
        let (middle, end) = rest.rsplit_once('*').unwrap_or(("", rest));
        let between = name.strip_prefix(start).and_then(|name| name.strip_suffix(end));
        between
            .and_then(|name| {
                middle.split('*').try_fold(name, |name, part| Some(name.split_once(part)?.1))
            })
            .is_some()
    }
}

/// The server cuts longer names short, which could make two tenants one.
fn is_plain_name(name: &str) -> bool {
    (1..=63).contains(&name.len())
        && name.bytes().all(|byte| byte.is_ascii_alphanumeric() || matches!(byte, b'_' | b'-'))
}

pub struct Grants {
    pub component: Arc<str>,
    /// The first is the default.
    pub databases: Vec<Arc<Database>>,
    pub schemas: Vec<SchemaPattern>,
    pub shared_schemas: Vec<String>,
    pub limits: SessionLimits,
    pub two_phase: bool,
    /// The jobs that it exports, and so may enqueue.
    pub jobs: Vec<String>,
    /// Where to note its statements on the first database, if they are recorded.
    pub recorder: Option<StatementRecorder>,
}

impl Grants {
    pub fn database(&self, name: Option<&str>) -> Result<&Arc<Database>, Error> {
        let found =
            self.databases.iter().find(|database| name.is_none_or(|name| *database.name == *name));
        found.ok_or_else(|| {
            let wanted =
                name.map_or("any database".to_owned(), |name| format!("the database {name:.64?}"));
            let message = format!(
                "the component is not granted {wanted}; add it to `databases` in the host's config"
            );
            Error::new(Reason::DatabaseNotGranted, message)
        })
    }

    pub fn check_job(&self, name: &str, payload: &str) -> Result<(), Error> {
        let limit = self.limits.max_payload;
        let (reason, problem) = if !self.jobs.iter().any(|job| job == name) {
            let known = if self.jobs.is_empty() { "none".into() } else { self.jobs.join(", ") };
            (Reason::UnknownJob, format!("is not one that the component handles; it has {known}"))
        } else if payload.len() > limit {
            (
                Reason::PayloadTooLarge,
                format!(
                    "has a payload larger than max_payload ({limit}); store the data, and pass its id"
                ),
            )
        } else if let Err(error) = serde_json::from_str::<serde::de::IgnoredAny>(payload) {
            (Reason::BadJob, format!("has a payload that is not JSON: {error}"))
        } else {
            return Ok(());
        };
        Err(Error::new(reason, format!("the job `{name:.64}` {problem}")))
    }

    pub fn check_schema(&self, name: &str) -> Result<(), Error> {
        check_schema_name(name)?;
        if !self.schemas.iter().any(|pattern| pattern.matches(name)) {
            let message = format!(
                "the component is not granted the schema {name}; add it to `schemas` in the host's config"
            );
            return Err(Error::new(Reason::SchemaNotGranted, message));
        }
        Ok(())
    }
}

/// A tenant's schema, and then those that all tenants share.
pub fn search_path(schema: &str, shared: &[String]) -> String {
    shared.iter().fold(quote_identifier(schema), |path, name| path + ", " + &quote_identifier(name))
}

pub fn check_schema_name(name: &str) -> Result<(), Error> {
    if is_plain_name(name) {
        return Ok(());
    }
    Err(Error::new(
        Reason::BadSchemaName,
        "a schema name must be 1 to 63 ASCII letters, digits, underscores or hyphens",
    ))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn patterns_match_whole_names() {
        let matches = |pattern, name| SchemaPattern::new(pattern).unwrap().matches(name);
        assert!(matches("tenant_*", "tenant_a") && matches("a*b*c", "a1b2c") && matches("x", "x"));
        assert!(
            !matches("tenant_*", "my_tenant_a")
                && !matches("ab*ba", "aba")
                && !matches("a*b*c", "ac")
        );
        assert!(!matches("*", "pg_catalog") && !matches("*", "txhost") && !matches("x", "xy"));
    }
}
