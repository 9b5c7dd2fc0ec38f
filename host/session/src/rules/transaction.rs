//! A session's transaction, what has happened in it, and its writes that are not yet sent.

use std::sync::Arc;

use txhost_pg::wire::Statement;

use crate::Error;
use crate::call::{Origin, Query, Writes};
use crate::options::Identity;
use crate::sql::SqlImpact;

/// Asking whether a commit would have an effect costs about a seventh of the CPU time of the round
/// trip that it may save, so a long transaction stops asking.
const MAX_QUESTIONS: u8 = 8;

/// The states that the module's docs draw.
#[derive(Default)]
pub(super) enum Transaction {
    #[default]
    Idle,
    Open,
    /// Only a rollback can follow, of the transaction or of the block that the failure lies in.
    Failed {
        cause: Error,
        server: ServerState,
    },
}

/// What the server has of a failed transaction.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum ServerState {
    /// No transaction: it had not begun, or has ended.
    Idle,
    /// A healthy transaction, as the failure was the host's.
    InTransaction,
    Failed,
    /// The connection is gone, and with it whatever the transaction had done.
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

    pub fn server(&self) -> ServerState {
        match self {
            Self::Idle => ServerState::Idle,
            Self::Open => ServerState::InTransaction,
            Self::Failed { server, .. } => *server,
        }
    }

    /// Whether the server holds a transaction that needs ending.
    pub fn is_on_server(&self) -> bool {
        matches!(self.server(), ServerState::InTransaction | ServerState::Failed)
    }

    /// Fails the transaction for a cause that the server knows nothing of.
    pub fn fail(&mut self, cause: &Error) {
        *self = Self::Failed { cause: cause.clone(), server: self.server() };
    }
}

/// What has happened in the present transaction.
#[derive(Default)]
pub(super) struct Activity {
    /// The schema and settings that the transaction began with, which hold to its end.
    pub identity: Option<Arc<Identity>>,
    pub cache_key: Option<Arc<str>>,
    pub is_read_only: bool,
    /// The most that the guest's statements may have done.
    pub impact: SqlImpact,
    /// The transaction ran something whose effects the server may not report.
    has_unseen_effects: bool,
    /// Whether the server says that the transaction wrote. `None` if statements have run since the
    /// server last said no.
    pub wrote: Option<bool>,
    /// Since the last statement, the server has said that a commit would have no effect.
    pub commit_has_no_effect: bool,
    /// How many more batches may ask the server for that word.
    pub questions_left: u8,
    /// Whether all of the transaction's statements share one snapshot, once that is known.
    pub has_snapshot: Option<bool>,
    pub cursors: Vec<Cursor>,
    /// The id of the COPY that is under way.
    pub copy: Option<u64>,
}

pub(super) struct Cursor {
    pub id: u64,
    pub fetch: Arc<Statement>,
}

impl Activity {
    pub fn new(identity: Arc<Identity>, shared_schemas: &[String], is_read_only: bool) -> Self {
        Self {
            cache_key: identity.cache_key(shared_schemas),
            identity: Some(identity),
            is_read_only,
            wrote: Some(false),
            questions_left: MAX_QUESTIONS,
            ..Self::default()
        }
    }

    /// Notes a statement that is about to be sent.
    pub fn note(&mut self, query: &Query) {
        let class = query.class;
        self.commit_has_no_effect = false;
        match query.origin {
            Origin::HostRead | Origin::Barrier => return,
            Origin::Enqueue | Origin::HostWrite => {}
            _ => self.impact = self.impact.max(class.impact),
        }
        self.has_unseen_effects |=
            class.notifies || (!self.is_read_only && class.impact > SqlImpact::Reads);
        // The server refuses writes in a read-only transaction, unless SQL has lifted that.
        if self.wrote == Some(false) && (!self.is_read_only || self.impact >= SqlImpact::Names) {
            self.wrote = None;
        }
    }

    pub fn writes(&self) -> Writes {
        match self.wrote {
            Some(true) => Writes::Some,
            None if self.identity.is_some() => Writes::Unknown,
            _ if self.has_unseen_effects => Writes::Unseen,
            _ => Writes::None,
        }
    }

    /// Whether a commit would count as an escape, whatever the server would say of a write.
    pub fn escapes_anyway(&self) -> bool {
        self.has_unseen_effects || self.wrote == Some(true)
    }
}

/// The writes that wait for the next round trip.
#[derive(Default)]
pub(super) struct Queue {
    writes: Vec<Query>,
    /// The first write that could not be queued. It dooms the others, so none is sent.
    refusal: Option<Error>,
}

impl Queue {
    pub fn push(&mut self, write: Result<Query, Error>) {
        match write {
            Ok(query) => self.writes.push(query),
            Err(error) => _ = self.refusal.get_or_insert(error),
        }
    }

    pub fn is_empty(&self) -> bool {
        self.writes.is_empty() && self.refusal.is_none()
    }

    pub fn take(&mut self) -> Result<Vec<Query>, Error> {
        let Self { writes, refusal } = std::mem::take(self);
        refusal.map_or(Ok(writes), Err)
    }
}
