//! The state of a session's transaction, and its writes that are not yet sent.
//!
//! The driver shows neither COMMIT's tag nor the server's transaction status, so this is the truth.

use crate::session::Error;
use crate::session::command::Work;

pub(super) enum Transaction {
    Idle,
    Open { wrote: bool },
    Failed { cause: Error, damage: Damage, wrote: bool },
}

/// What a failure left on the server.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Damage {
    /// It never got there. The server has a healthy transaction if one had `begun`.
    Local { begun: bool },
    /// The server's transaction is aborted, or holds work that must be undone.
    Aborted,
    /// The transaction is gone.
    Lost,
}

impl Transaction {
    /// Fails if only a rollback can follow.
    pub fn check(&self) -> Result<(), Error> {
        match self {
            Self::Failed { cause, .. } => Err(Error::aborted_by(cause)),
            _ => Ok(()),
        }
    }

    pub fn wrote(&self) -> bool {
        matches!(self, Self::Open { wrote: true } | Self::Failed { wrote: true, .. })
    }

    /// Whether the server may hold a transaction that needs ending.
    pub fn is_on_server(&self) -> bool {
        !matches!(
            self,
            Self::Idle | Self::Failed { damage: Damage::Local { begun: false } | Damage::Lost, .. }
        )
    }

    pub fn fail(&mut self, cause: &Error, damage: Damage) {
        *self = Self::Failed { cause: cause.clone(), damage, wrote: self.wrote() };
    }

    pub fn fail_locally(&mut self, cause: &Error) {
        self.fail(cause, Damage::Local { begun: self.is_on_server() });
    }
}

#[derive(Default)]
pub(super) struct Queue {
    writes: Vec<Work>,
    /// The first write that could not be queued. It dooms the others, so none is sent.
    refusal: Option<Error>,
}

impl Queue {
    pub fn push(&mut self, write: Result<Work, Error>) {
        match write {
            Ok(work) => self.writes.push(work),
            Err(error) => _ = self.refusal.get_or_insert(error),
        }
    }

    pub fn is_empty(&self) -> bool {
        self.writes.is_empty() && self.refusal.is_none()
    }

    pub fn take(&mut self) -> Result<Vec<Work>, Error> {
        let Self { writes, refusal } = std::mem::take(self);
        refusal.map_or(Ok(writes), Err)
    }
}
