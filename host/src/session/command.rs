//! What a session's handle and its worker say to each other.

use std::sync::Arc;

use bytes::Bytes;
use tokio::sync::oneshot;

use super::sql::Effect;
use super::{Charge, Error, Isolation, Options, Reason, Rows, Value};

pub(super) type Answer = Result<Rows, Error>;

pub(super) enum Command {
    Execute(Work),
    /// The error is that of a write which was refused before it could be queued.
    Queue(Result<Work, Error>),
    Flush,
    Commit,
    Rollback(Then),
    Configure(Box<Options>),
    OpenAtomic {
        id: u64,
        mode: AtomicMode,
    },
    OpenSavepoint {
        id: u64,
    },
    KeepBlock {
        id: u64,
    },
    UndoBlock {
        id: u64,
    },
    OpenCursor {
        id: u64,
        declare: Work,
        batch_size: u32,
    },
    Fetch {
        id: u64,
    },
    CloseCursor {
        id: u64,
    },
    OpenCopy {
        id: u64,
        work: Work,
    },
    WriteCopy {
        id: u64,
        data: Bytes,
        charge: Charge,
    },
    FinishCopy {
        id: u64,
    },
    AbandonCopy {
        id: u64,
    },
    Consult(Work),
    Record(Work),
    /// Undoes the blocks left open, and answers with the transaction's failure if it has one.
    Settle,
    CheckConstraints,
    /// Settles, commits, frees the connection and ends the worker.
    Finish,
}

/// What becomes of the connection once its transaction has ended.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Then {
    Keep,
    Release,
    Discard,
}

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum AtomicMode {
    Commit,
    Rollback,
    Append,
    Raise,
}

/// One statement, to be run once for each parameter set.
pub(super) struct Work {
    pub sql: Arc<str>,
    pub effect: Effect,
    pub param_sets: Vec<Vec<Value>>,
    pub origin: Origin,
    pub author: Author,
    pub _charge: Option<Charge>,
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Author {
    Guest,
    /// The host wrote it, for the guest's `enqueue`.
    Enqueue,
    /// The host's records, which the guest knows nothing of.
    Host,
}

pub(super) enum Origin {
    /// The guest is waiting for it.
    Call,
    Queued,
    /// The guest's query, after this many characters of `DECLARE`.
    Declare {
        prefix: u32,
    },
    /// The guest's `COPY`, which is only prepared here.
    Copy,
    /// The host's own. Its columns are not fixed by its text, so it bypasses the cache.
    Host {
        prepared: Option<tokio_postgres::Statement>,
    },
}

impl Work {
    pub(crate) fn host(
        sql: impl Into<Arc<str>>,
        prepared: Option<tokio_postgres::Statement>,
    ) -> Self {
        let origin = Origin::Host { prepared };
        Self {
            sql: sql.into(),
            effect: Effect::Reads,
            param_sets: vec![Vec::new()],
            origin,
            author: Author::Guest,
            _charge: None,
        }
    }
}

/// A session as its last finished call left it.
#[derive(Clone, Copy, Default)]
pub(crate) struct State {
    pub in_transaction: bool,
    pub failed: bool,
    pub savepoint_depth: u32,
    pub isolation: Option<Isolation>,
    pub statements: u64,
    pub(super) writing: bool,
}

/// A misuse that cannot be answered with an error, and so ends the invocation.
#[derive(Debug, thiserror::Error)]
pub(crate) enum Misuse {
    #[error("too many calls are outstanding on one session")]
    TooManyCalls,
    #[error("a write was queued on a session whose context had ended")]
    QueuedTooLate,
}

/// The answer to a call, now or later.
pub enum Pending {
    Waiting(oneshot::Receiver<Answer>),
    Ready(Box<Answer>),
    Taken,
}

impl Pending {
    pub(super) fn failed(error: Error) -> Self {
        Self::Ready(Box::new(Err(error)))
    }

    pub(crate) async fn arrived(&mut self) {
        if matches!(self, Self::Waiting(_)) {
            *self = Self::Ready(Box::new(self.take().await));
        }
    }

    pub(crate) async fn take(&mut self) -> Answer {
        if let Self::Waiting(receiver) = self {
            let answer = receiver.await.unwrap_or_else(|_| Err(Error::abandoned()));
            *self = Self::Taken;
            return answer;
        }
        match std::mem::replace(self, Self::Taken) {
            Self::Ready(answer) => *answer,
            _ => Err(Error::new(Reason::AlreadyEnded, "this call's answer was already taken")),
        }
    }
}
