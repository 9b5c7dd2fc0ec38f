//! The guest's side of a session: checks each call and leaves it for the driver.

mod inbox;
mod jobs;
mod pending;
mod resources;

use std::sync::Arc;

use parking_lot::Mutex;
use tokio::sync::oneshot;
use txhost_pg::wire::{self, Reuse, ServerMessage, Statement, Value};

use self::inbox::Inbox;
pub(crate) use self::inbox::QueuedCall;
pub use self::jobs::JobKeys;
pub use self::pending::{Misuse, Pending};
pub use self::resources::{Block, CopyIn, Cursor};
use crate::call::{Answer, Call, ConnectionFate, HostCall, Origin, Query};
use crate::scope::Scope;
use crate::{Error, Options, Reason, Summary, sql};

/// What a waiting call counts as, beside its SQL and parameters.
const CALL_SIZE: usize = 256;

/// A handle on a session. Its calls return at once, and the driver answers them in order.
#[derive(Clone)]
pub struct Session(pub(crate) Arc<Shared>);

/// What a session's handles share with its driver.
pub(crate) struct Shared {
    pub scope: Arc<Scope>,
    /// The session is on the master of the component's first database, which has txhost's tables.
    pub is_default: bool,
    pub inbox: Mutex<Inbox>,
}

impl Session {
    pub(crate) fn new(scope: Arc<Scope>, is_default: bool) -> Self {
        Self(Arc::new(Shared { scope, is_default, inbox: Mutex::default() }))
    }

    pub fn execute(&self, sql: &str, param_sets: Vec<Vec<Value>>) -> Result<Pending, Misuse> {
        self.call_checked(self.query(sql, param_sets, Origin::Call).map(Call::Execute))
    }

    pub fn queue(&self, sql: &str, params: Vec<Value>) -> Result<(), Misuse> {
        let write = self.query(sql, vec![params], Origin::Queued);
        self.queue_write(write.map_err(|error| error.in_queued(sql)))
    }

    /// Queues the failure of a write whose parameters the SDK could not convert.
    pub fn queue_failure(&self, sql: &str, message: &str) -> Result<(), Misuse> {
        let error = Error::new(Reason::BadParameter, format!("{message:.1024}"));
        self.queue_write(Err(error.in_queued(sql)))
    }

    pub(crate) fn queue_write(&self, write: Result<Query, Error>) -> Result<(), Misuse> {
        self.0.inbox.lock().summary.in_transaction = true;
        // No later call could report this write, and it must not vanish behind a success.
        self.send(Call::Queue(write), None)?.then_some(()).ok_or(Misuse::QueuedTooLate)
    }

    pub fn flush(&self) -> Result<Pending, Misuse> {
        self.call(Call::Flush)
    }

    pub fn commit(&self) -> Result<Pending, Misuse> {
        self.call(Call::Commit)
    }

    pub fn rollback(&self) -> Result<Pending, Misuse> {
        self.call(Call::Rollback(ConnectionFate::Keep))
    }

    pub fn close(&self) -> Result<Pending, Misuse> {
        self.call(Call::Close(ConnectionFate::Release))
    }

    pub fn invalidate(&self) -> Result<Pending, Misuse> {
        self.call(Call::Close(ConnectionFate::Discard))
    }

    pub fn configure(&self, mut changes: Options) -> Result<Pending, Misuse> {
        let checked = match (changes.mistake.take(), &changes.identity.schema) {
            (Some(mistake), _) => Err(mistake),
            (None, Some(schema)) => self.0.scope.check_schema(schema),
            (None, None) => Ok(()),
        };
        self.call_checked(checked.map(|()| Call::Configure(Box::new(changes))))
    }

    pub fn summary(&self) -> Summary {
        self.0.inbox.lock().summary
    }

    pub fn take_notices(&self) -> Vec<ServerMessage> {
        self.0.inbox.lock().take_notices()
    }

    pub(crate) fn next_id(&self) -> u64 {
        let mut inbox = self.0.inbox.lock();
        inbox.last_id += 1;
        inbox.last_id
    }

    /// Checks a statement against the limits and the rules for SQL.
    pub(crate) fn query(
        &self,
        sql: &str,
        param_sets: Vec<Vec<Value>>,
        origin: Origin,
    ) -> Result<Query, Error> {
        let scope = &self.0.scope;
        if sql.len() > scope.grants.limits.max_sql.min(wire::MAX_MESSAGE_BYTES) {
            return Err(scope.over_limit(Reason::SqlTooLong));
        }
        if param_sets.iter().any(|set| set.len() > wire::MAX_PARAMS) {
            let message = "PostgreSQL takes at most 65,535 parameters in a statement; \
                           bind arrays, or use execute_many or COPY";
            return Err(Error::new(Reason::ParamsTooLarge, message));
        }
        let (sql, class) = match origin {
            Origin::Copy => (sql.into(), sql::classify_copy(sql)?),
            _ => sql::classify_cached(sql)?,
        };
        let size_of_set =
            |set: &Vec<Value>| size_of_val(set) + set.iter().map(Value::size).sum::<usize>();
        let params: usize = param_sets.iter().map(size_of_set).sum();
        let (budget, reason) = match origin {
            Origin::Queued if params <= scope.grants.limits.max_params => {
                (&scope.budgets.queued, Reason::QueueFull)
            }
            _ => (&scope.budgets.params, Reason::ParamsTooLarge),
        };
        let size = Query::OVERHEAD + sql.len() + params;
        let charge = budget.take(size).ok_or_else(|| scope.over_limit(reason))?;
        let reuse = if class.can_stay_prepared { Reuse::Prepared } else { Reuse::Description };
        let statement = Statement { sql, param_sets, keeps_rows: !origin.is_queued(), reuse };
        Ok(Query { statement: statement.into(), class, origin, _charge: Some(charge) })
    }

    pub(crate) fn call_checked(&self, call: Result<Call, Error>) -> Result<Pending, Misuse> {
        call.map_or_else(|error| Ok(Pending::failed(error)), |call| self.call(call))
    }

    pub(crate) fn call(&self, call: Call) -> Result<Pending, Misuse> {
        let (reply, answer) = oneshot::channel();
        Ok(match self.send(call, Some(reply))? {
            true => Pending::Waiting(answer),
            false => Pending::failed(Error::context_ended()),
        })
    }

    /// Queues a guest's call, within the limit on waiting calls. False if the session has ended.
    pub(crate) fn send(
        &self,
        call: Call,
        reply: Option<oneshot::Sender<Answer>>,
    ) -> Result<bool, Misuse> {
        let size =
            CALL_SIZE + if let Call::Queue(Err(refusal)) = &call { refusal.size() } else { 0 };
        let charge = self.0.scope.budgets.calls.take(size).ok_or(Misuse::TooManyCalls)?;
        Ok(self.0.inbox.lock().push(QueuedCall { call, reply, _charge: Some(charge) }))
    }

    /// Queues a call of the host's own, which counts against no limit.
    pub(crate) fn ask(&self, call: Call) -> Pending {
        let (reply, answer) = oneshot::channel();
        self.0.inbox.lock().push(QueuedCall { call, reply: Some(reply), _charge: None });
        Pending::Waiting(answer)
    }

    pub(crate) fn ask_host(&self, call: HostCall) -> Pending {
        self.ask(Call::Host(call))
    }
}
