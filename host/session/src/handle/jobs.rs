//! Enqueues and discards jobs, by statements that commit with the guest's own.

use txhost_pg::budget::Charge;
use txhost_pg::wire::Scalar;

use super::{Misuse, Pending, Session};
use crate::call::{Call, HostStatement, Origin, Query};
use crate::{Error, Reason};

const MAX_DELAY_MS: i64 = 100 * 366 * 86_400_000;
const MAX_KEY_BYTES: usize = 512;

/// The optional keys of a job, which the manual's page on jobs describes.
#[derive(Default)]
pub struct JobKeys {
    pub unique: Option<String>,
    pub serial: Option<String>,
}

impl Session {
    /// Queues the write that adds a job. After the inner error, the transaction goes on.
    pub fn enqueue_job(
        &self,
        name: String,
        payload: String,
        delay_ms: u64,
        keys: JobKeys,
    ) -> Result<Result<(), Error>, Misuse> {
        match self.job_query(name, payload, delay_ms, keys) {
            Ok(query) => self.queue_write(Ok(query)).map(Ok),
            Err(error) => Ok(Err(error)),
        }
    }

    pub fn discard_job(&self, name: String, unique_key: String) -> Result<Pending, Misuse> {
        let checked = self.check_job(&name, "null", [&unique_key]);
        self.call_checked(checked.map(|charge| {
            let params = [self.0.scope.grants.component.to_string(), name, unique_key];
            let statement = HostStatement {
                sql: "SELECT txhost.discard_job($1, $2, $3, $4)",
                params: params.map(Scalar::Text).into(),
            };
            let query = statement.into_query(Origin::Enqueue, true);
            Call::Execute(Query { _charge: Some(charge), ..query })
        }))
    }

    fn check_job<'a>(
        &self,
        name: &str,
        payload: &str,
        keys: impl IntoIterator<Item = &'a String>,
    ) -> Result<Charge, Error> {
        let scope = &self.0.scope;
        scope.grants.check_job(name, payload)?;
        if !self.0.is_default {
            let problem = "must be enqueued on the master of the component's first database";
            return Err(bad_job(name, problem));
        }
        let mut size = Query::OVERHEAD + name.len() + payload.len();
        for key in keys {
            if !(1..=MAX_KEY_BYTES).contains(&key.len()) || key.contains('\0') {
                return Err(bad_job(name, "must have keys of 1 to 512 bytes, with no NUL"));
            }
            size += key.len();
        }
        scope.budgets.queued.take(size).ok_or_else(|| scope.over_limit(Reason::QueueFull))
    }

    fn job_query(
        &self,
        name: String,
        payload: String,
        delay_ms: u64,
        JobKeys { unique, serial }: JobKeys,
    ) -> Result<Query, Error> {
        let charge = self.check_job(&name, &payload, unique.iter().chain(&serial))?;
        let delay = i64::try_from(delay_ms).ok().filter(|delay| *delay <= MAX_DELAY_MS);
        let delay =
            delay.ok_or_else(|| bad_job(&name, "cannot be delayed for more than 100 years"))?;
        // The rules add the last parameter, the schema, as only they know the transaction's schema.
        let mut statement = HostStatement {
            sql: "SELECT txhost.enqueue_job($1, $2, $3, $4, $5)",
            params: vec![
                Scalar::Text(self.0.scope.grants.component.to_string()),
                Scalar::Text(name),
                Scalar::Text(payload),
                Scalar::Int(delay),
            ],
        };
        if unique.is_some() || serial.is_some() {
            statement.sql = "SELECT txhost.enqueue_keyed_job($1, $2, $3, $4, $5, $6, $7)";
            let keys = [unique, serial].map(|key| key.map_or(Scalar::Null, Scalar::Text));
            statement.params.extend(keys);
        }
        let query = statement.into_query(Origin::Enqueue, false);
        Ok(Query { _charge: Some(charge), ..query })
    }
}

fn bad_job(name: &str, problem: &str) -> Error {
    Error::new(Reason::BadJob, format!("the job {name} {problem}"))
}
