//! The host's own statements on txhost's tables, which travel on the guest's session.

use super::command::{Author, Command, Origin, Work};
use super::sql::Effect;
use super::{Error, Misuse, Reason, Scalar, Session};

const LONGEST_DELAY_MS: i64 = 100 * 366 * 86_400_000;

pub(crate) struct OwnStatement {
    pub sql: &'static str,
    pub params: Vec<Scalar>,
}

impl OwnStatement {
    pub(super) fn into_work(self, effect: Effect, origin: Origin) -> Work {
        let param_sets = vec![self.params.into_iter().map(Into::into).collect()];
        Work {
            sql: self.sql.into(),
            effect,
            param_sets,
            origin,
            author: Author::Host,
            _charge: None,
        }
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
        match self.job_work(name, payload, delay_ms) {
            Ok(work) => self.enqueue(Ok(work)).map(Ok),
            Err(error) => Ok(Err(error)),
        }
    }

    fn job_work(&self, name: String, payload: String, delay_ms: u64) -> Result<Work, Error> {
        let scope = &self.shared.scope;
        scope.grants.check_job(&name, &payload)?;
        let bad = |problem| Error::new(Reason::BadJob, format!("the job {name} {problem}"));
        if !self.shared.is_default {
            return Err(bad("must be enqueued on the master of the component's first database"));
        }
        let delay = i64::try_from(delay_ms).ok().filter(|delay| *delay <= LONGEST_DELAY_MS);
        let delay = delay.ok_or_else(|| bad("cannot be delayed for more than 100 years"))?;
        let charge = scope.budgets.queued.take(size_of::<Work>() + name.len() + payload.len());
        let charge = charge.ok_or_else(|| scope.over_limit(Reason::QueueFull))?;
        // The worker adds the last parameter, the schema, as only it knows that.
        let statement = OwnStatement {
            sql: "SELECT txhost.enqueue_job($1, $2, $3, $4, $5)",
            params: vec![
                Scalar::Text(scope.grants.component.to_string()),
                Scalar::Text(name),
                Scalar::Text(payload),
                Scalar::Int(delay),
            ],
        };
        Ok(Work {
            author: Author::Enqueue,
            _charge: Some(charge),
            ..statement.into_work(Effect::Writes, Origin::Queued)
        })
    }

    pub(super) async fn consult(&self, statement: OwnStatement) -> super::command::Answer {
        self.ask(Command::Consult(statement.into_work(Effect::Reads, Origin::Call))).await
    }

    pub(super) async fn record(&self, statement: OwnStatement) -> Result<(), Error> {
        self.ask(Command::Record(statement.into_work(Effect::Writes, Origin::Queued)))
            .await
            .map(drop)
    }
}
