//! What a component may reach, and how much of it.

use std::sync::Arc;

use txhost_pg::cluster::Database;

use crate::record::StatementRecorder;
use crate::{Error, Reason, SchemaPattern, SessionLimits, check_schema_name};

/// What a component may reach. It is the same for each of the component's invocations.
pub struct Grants {
    pub component: Arc<str>,
    /// The first is the default.
    pub databases: Vec<Arc<Database>>,
    pub schemas: Vec<SchemaPattern>,
    pub shared_schemas: Arc<[String]>,
    pub limits: SessionLimits,
    pub two_phase: bool,
    /// The jobs that the component exports, and so may enqueue.
    pub jobs: Vec<String>,
    /// Notes its statements on the first database, for checked deploys. `None` if that is off.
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
