//! The guest's side of a session: checks each call and passes it to the worker.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use parking_lot::Mutex;
use tokio::sync::mpsc::error::TrySendError;
use tokio::sync::{mpsc, oneshot};

use super::command::{Answer, Author, Command, Origin, Then, Work};
use super::sql::{self, Effect};
use super::{Error, Misuse, Options, Pending, Reason, Scope, State, Value};

const MOST_OUTSTANDING_CALLS: usize = 1 << 17;

pub(super) type Inbox = mpsc::Receiver<(Command, Option<oneshot::Sender<Answer>>)>;

#[derive(Clone)]
pub struct Session {
    commands: mpsc::Sender<(Command, Option<oneshot::Sender<Answer>>)>,
    pub(super) shared: Arc<Shared>,
}

pub(super) struct Shared {
    pub scope: Arc<Scope>,
    pub state: Mutex<State>,
    /// It is on the master of the component's first database, which has txhost's tables.
    pub is_default: bool,
    last_id: AtomicU64,
}

impl Session {
    pub(super) fn new(scope: Arc<Scope>, is_default: bool) -> (Self, Inbox) {
        let (commands, inbox) = mpsc::channel(MOST_OUTSTANDING_CALLS);
        let shared = Arc::new(Shared {
            scope,
            is_default,
            state: Mutex::default(),
            last_id: AtomicU64::new(0),
        });
        (Self { commands, shared }, inbox)
    }

    pub(crate) fn execute(
        &self,
        sql: &str,
        param_sets: Vec<Vec<Value>>,
    ) -> Result<Pending, Misuse> {
        self.call_checked(self.work(sql, param_sets, Origin::Call).map(Command::Execute))
    }

    pub(crate) fn queue(&self, sql: &str, params: Vec<Value>) -> Result<(), Misuse> {
        self.enqueue(
            self.work(sql, vec![params], Origin::Queued).map_err(|error| error.in_queued(sql)),
        )
    }

    pub(crate) fn queue_failure(&self, sql: &str, message: &str) -> Result<(), Misuse> {
        self.enqueue(Err(
            Error::new(Reason::BadParameter, format!("{message:.1024}")).in_queued(sql)
        ))
    }

    pub(super) fn enqueue(&self, write: Result<Work, Error>) -> Result<(), Misuse> {
        self.shared.state.lock().in_transaction = true;
        self.tell(Command::Queue(write))
    }

    pub(crate) fn flush(&self) -> Result<Pending, Misuse> {
        self.call(Command::Flush)
    }

    pub(crate) fn commit(&self) -> Result<Pending, Misuse> {
        self.call(Command::Commit)
    }

    pub(crate) fn rollback(&self) -> Result<Pending, Misuse> {
        self.call(Command::Rollback(Then::Keep))
    }

    pub(crate) fn close(&self) -> Result<Pending, Misuse> {
        self.call(Command::Rollback(Then::Release))
    }

    pub(crate) fn invalidate(&self) -> Result<Pending, Misuse> {
        self.call(Command::Rollback(Then::Discard))
    }

    pub(crate) fn configure(&self, mut changes: Options) -> Result<Pending, Misuse> {
        let checked = match (changes.mistake.take(), &changes.identity.schema) {
            (Some(mistake), _) => Err(mistake),
            (None, Some(schema)) => self.shared.scope.check_schema(schema),
            (None, None) => Ok(()),
        };
        self.call_checked(checked.map(|()| Command::Configure(Box::new(changes))))
    }

    pub(crate) fn state(&self) -> State {
        *self.shared.state.lock()
    }

    pub(super) fn next_id(&self) -> u64 {
        self.shared.last_id.fetch_add(1, Relaxed) + 1
    }

    /// Checks a statement against the limits and the rules for SQL.
    pub(super) fn work(
        &self,
        sql: &str,
        param_sets: Vec<Vec<Value>>,
        origin: Origin,
    ) -> Result<Work, Error> {
        let scope = &self.shared.scope;
        if sql.len() > scope.grants.limits.max_sql {
            return Err(scope.over_limit(Reason::SqlTooLong));
        }
        let effect = match origin {
            Origin::Copy if sql::is_copy_in(sql) => Effect::SessionState,
            Origin::Copy => {
                return Err(Error::new(
                    Reason::BadSql,
                    "copy_in takes one COPY … FROM STDIN statement",
                ));
            }
            _ => sql::classify(sql)?,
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
        let charge = budget
            .take(size_of::<Work>() + sql.len() + params)
            .ok_or_else(|| scope.over_limit(reason))?;
        Ok(Work {
            sql: sql.into(),
            effect,
            param_sets,
            origin,
            author: Author::Guest,
            _charge: Some(charge),
        })
    }

    pub(super) fn call_checked(&self, command: Result<Command, Error>) -> Result<Pending, Misuse> {
        command.map_or_else(|error| Ok(Pending::failed(error)), |command| self.call(command))
    }

    pub(super) fn call(&self, command: Command) -> Result<Pending, Misuse> {
        let (reply, answer) = oneshot::channel();
        match self.commands.try_send((command, Some(reply))) {
            Ok(()) => Ok(Pending::Waiting(answer)),
            Err(TrySendError::Full(_)) => Err(Misuse::TooManyCalls),
            Err(TrySendError::Closed(_)) => Ok(Pending::failed(Error::context_ended())),
        }
    }

    /// Sends a command that has no answer.
    pub(super) fn tell(&self, command: Command) -> Result<(), Misuse> {
        match self.commands.try_send((command, None)) {
            Err(TrySendError::Full(_)) => Err(Misuse::TooManyCalls),
            // No later call could report this write, and it must not vanish behind a success.
            Err(TrySendError::Closed((Command::Queue(_), _))) => Err(Misuse::QueuedTooLate),
            _ => Ok(()),
        }
    }

    /// For the host's own calls, which wait for room instead of failing.
    pub(super) async fn ask(&self, command: Command) -> Answer {
        let (reply, answer) = oneshot::channel();
        self.commands.send((command, Some(reply))).await.map_err(|_| Error::abandoned())?;
        Pending::Waiting(answer).take().await
    }
}
