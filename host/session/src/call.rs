//! What a session is asked, and how it answers.

use std::sync::Arc;

use bytes::Bytes;
use tokio::sync::oneshot;
use txhost_pg::budget::Charge;
use txhost_pg::wire::{Rows, Statement};

use crate::sql::Classification;
use crate::{Error, Isolation, Options, PreparedName, Reason};

pub(crate) type Answer = Result<Rows, Error>;

/// Blocks, cursors and copies are named by numbers that rise with time.
pub(crate) enum Call {
    Execute(Query),
    /// The error is that of a write which was refused before it could be queued.
    Queue(Result<Query, Error>),
    Flush,
    Commit,
    Rollback(ConnectionFate),
    /// The guest gives up the connection.
    Close(ConnectionFate),
    Configure(Box<Options>),
    OpenAtomic(u64, AtomicMode),
    OpenSavepoint(u64),
    KeepBlock(u64),
    UndoBlock(u64),
    OpenCursor {
        id: u64,
        declare: Query,
        batch_size: u32,
    },
    Fetch(u64),
    CloseCursor(u64),
    OpenCopy(u64, Query),
    WriteCopy(u64, Bytes, Charge),
    FinishCopy(u64),
    AbandonCopy(u64),
    /// A query of the host's, in a transaction of its own, before the guest.
    Consult(Query),
    /// The same, but if it fails, so does the guest's transaction.
    Barrier(Query),
    /// A write of the host's, for the invocation's last commit.
    Record(Query),
    /// Undoes the blocks left open, and answers with the transaction's failure if it has one.
    Settle,
    /// Does all that can fail short of the commit, and learns whether the transaction wrote.
    Check,
    /// A `Record` that is sent now, and answers with its row.
    Decide(Query),
    /// The first phase of a commit, after `Check`.
    Prepare(PreparedName),
    /// The second phase, which then frees the connection.
    Resolve {
        commits: bool,
    },
    /// Settles, commits and frees the connection. With `is_last`, no replay can follow a success.
    Finish {
        is_last: bool,
    },
}

/// What becomes of the connection once its transaction has ended.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum ConnectionFate {
    Keep,
    Release,
    Discard,
}

#[derive(Clone, Copy, PartialEq)]
pub enum AtomicMode {
    Commit,
    Rollback,
    Append,
    Raise,
}

/// A statement, and what the session needs to know about it.
pub(crate) struct Query {
    pub statement: Arc<Statement>,
    pub class: Classification,
    pub origin: Origin,
    pub _charge: Option<Charge>,
}

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Origin {
    /// The guest is waiting for it.
    Call,
    Queued,
    /// The guest's query, after this many characters of `DECLARE`.
    Declare(u32),
    Fetch,
    Copy,
    /// The host wrote it, for the guest's `enqueue`.
    Enqueue,
    /// The host's use of its own tables, which the guest knows nothing of.
    Consult,
    Record,
    /// The host's wait for other transactions.
    Barrier,
}

impl Origin {
    pub fn is_queued(self) -> bool {
        matches!(self, Self::Queued | Self::Enqueue | Self::Record)
    }

    pub fn uses_hosts_tables(self) -> bool {
        matches!(self, Self::Enqueue | Self::Consult | Self::Record)
    }

    /// Whether it counts among the guest's statements.
    pub fn is_guests(self) -> bool {
        !matches!(self, Self::Fetch | Self::Consult | Self::Record | Self::Barrier)
    }
}

/// What committing a transaction would make permanent, in rising order.
#[derive(Clone, Copy, Debug, Default, PartialEq, PartialOrd)]
pub(crate) enum Writes {
    #[default]
    None,
    /// No write was seen, but it may have effects that have no transaction id, as NOTIFY has.
    Unseen,
    /// The server has not been asked.
    Unknown,
    Some,
}

/// A session as its last finished call left it.
#[derive(Clone, Copy, Default)]
pub struct Summary {
    pub in_transaction: bool,
    pub failed: bool,
    pub savepoint_depth: u32,
    pub isolation: Option<Isolation>,
    pub statements: u64,
    pub(crate) writes: Writes,
    pub(crate) has_queued: bool,
}

/// A misuse that cannot be answered with an error, and so ends the invocation.
#[derive(Debug, thiserror::Error)]
pub enum Misuse {
    #[error("too many session calls are outstanding")]
    TooManyCalls,
    #[error("a write was queued on a session whose context had ended")]
    QueuedTooLate,
}

/// The answer to a call, now or later.
pub enum Pending {
    Waiting(oneshot::Receiver<Answer>),
    Ready(Box<Answer>),
    /// An error stays, for its other fields.
    Taken(Option<Error>),
}

impl Pending {
    pub(crate) fn failed(error: Error) -> Self {
        Self::Ready(Box::new(Err(error)))
    }

    pub async fn arrived(&mut self) {
        if matches!(self, Self::Waiting(_)) {
            *self = Self::Ready(Box::new(self.take().await));
        }
    }

    pub async fn take(&mut self) -> Answer {
        let answer = match self {
            Self::Waiting(receiver) => receiver.await.unwrap_or_else(|_| Err(Error::abandoned())),
            Self::Ready(answer) => std::mem::replace(&mut **answer, Ok(Rows::default())),
            Self::Taken(_) => {
                return Err(Error::new(
                    Reason::AlreadyEnded,
                    "this call's answer was already taken",
                ));
            }
        };
        *self = Self::Taken(answer.as_ref().err().cloned());
        answer
    }
}
