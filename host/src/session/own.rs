//! The host's own statements on txhost's tables, which travel on the guest's session.

use super::call::{Call, Origin, Query};
use super::sql::{Effect, Traits};
use super::{Error, Misuse, Reason, Session};
use crate::wire::{Reuse, Scalar, Statement};

const LONGEST_DELAY_MS: i64 = 100 * 366 * 86_400_000;

pub(crate) struct OwnStatement {
    pub sql: &'static str,
    pub params: Vec<Scalar>,
}

impl OwnStatement {
    pub(super) fn consult(self) -> Call {
        Call::Consult(self.into_query(Effect::Reads, Origin::Consult))
    }

    pub(super) fn record(self) -> Call {
        Call::Record(self.into_query(Effect::Writes, Origin::Record))
    }

    fn into_query(self, effect: Effect, origin: Origin) -> Query {
        let statement = Statement {
            sql: self.sql.into(),
            param_sets: vec![self.params.into_iter().map(Into::into).collect()],
            keeps_rows: !origin.is_queued(),
            reuse: Reuse::Prepared,
        };
        Query { statement: statement.into(), traits: Traits::plain(effect), origin, _charge: None }
    }
}

impl Session {
    /// Queues the write that adds a job. After the inner error, the transaction goes on.
    pub(crate) fn enqueue_job(
        &self,
        name: String,
        payload: String,
        delay_ms: u64,
    ) -> Result<Result<(), Error>, Misuse> {
        match self.job_query(name, payload, delay_ms) {
            Ok(query) => self.hold_back(Ok(query)).map(Ok),
            Err(error) => Ok(Err(error)),
        }
    }

    fn job_query(&self, name: String, payload: String, delay_ms: u64) -> Result<Query, Error> {
        let scope = &self.0.scope;
        scope.grants.check_job(&name, &payload)?;
        let bad = |problem| Error::new(Reason::BadJob, format!("the job {name} {problem}"));
        if !self.0.is_default {
            return Err(bad("must be enqueued on the master of the component's first database"));
        }
        let delay = i64::try_from(delay_ms).ok().filter(|delay| *delay <= LONGEST_DELAY_MS);
        let delay = delay.ok_or_else(|| bad("cannot be delayed for more than 100 years"))?;
        let charge = scope.budgets.queued.take(Query::OVERHEAD + name.len() + payload.len());
        let charge = charge.ok_or_else(|| scope.over_limit(Reason::QueueFull))?;
        // The rules add the last parameter, the schema, as only they know that.
        let statement = OwnStatement {
            sql: "SELECT txhost.enqueue_job($1, $2, $3, $4, $5)",
            params: vec![
                Scalar::Text(scope.grants.component.to_string()),
                Scalar::Text(name),
                Scalar::Text(payload),
                Scalar::Int(delay),
            ],
        };
        Ok(Query { _charge: Some(charge), ..statement.into_query(Effect::Writes, Origin::Enqueue) })
    }
}
