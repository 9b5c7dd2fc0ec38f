//! The steps of one exchange with the server, each with what it is for.

use std::borrow::Cow;

use txhost_pg::budget::Charge;
use txhost_pg::wire::{Replies, Step};

use crate::call::{ConnectionFate, Query};

/// Why a step is in its batch, which says what its reply means.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Purpose {
    /// Part of clearing what another borrower left. If it fails, the connection is closed.
    Reset,
    /// The last step of that reset.
    ResetEnd,
    /// The last step of the reset after a transaction. It counts what no reset can undo.
    ResetCheck,
    ForgetSequences,
    Begin,
    Schema,
    Setting,
    Savepoint(u64),
    Release,
    Undo,
    /// The batch's query at this index.
    Query(usize),
    /// Asks whether the transaction has written.
    AskWrote,
    /// Asks whether the transaction could commit now with no effect.
    AskNoEffect,
    AskIsolation,
    AskPosition,
    Commit,
    CommitPrepared,
    Rollback,
    /// A COPY's data, or their end.
    Copy,
    Other,
}

/// What follows a batch's statements.
#[derive(Clone, Copy, Default, PartialEq)]
pub(super) enum Ending {
    #[default]
    StayOpen,
    /// The deferred constraints are checked, and the server is asked whether anything was written.
    Check,
    Commit,
    /// `PREPARE TRANSACTION`, which ends the transaction on this connection and makes nothing
    /// permanent yet.
    Prepare,
    /// A commit that the guest did not ask for by a call of its own.
    Autocommit,
    /// The session's last commit. With `is_last`, no replay can follow.
    Finish {
        is_last: bool,
    },
}

impl Ending {
    pub fn commits(self) -> bool {
        !matches!(self, Self::StayOpen | Self::Check)
    }

    pub fn fate(self) -> ConnectionFate {
        if matches!(self, Self::Finish { .. }) {
            ConnectionFate::Release
        } else {
            ConnectionFate::Keep
        }
    }
}

/// Queries on their way to the server. A batch starts with `queries` and `ending` alone, and
/// `framing` fills in the steps once the session has a connection.
#[derive(Default)]
pub(crate) struct Batch {
    pub steps: Vec<Step>,
    /// One for each step.
    pub purposes: Vec<Purpose>,
    pub queries: Vec<Query>,
    /// Set if the batch may commit a write.
    pub commit: Option<CommitPoint>,
    /// The batch runs even after the invocation has ended, and its errors reach nobody.
    pub is_clean_up: bool,
    pub(super) ending: Ending,
    /// Set if the batch begins its transaction, and so can be sent again unnoticed.
    pub(super) retries: Option<Retries>,
    /// The query runs outside any transaction block.
    pub(super) stands_alone: bool,
    /// Whether the host's own commands may be prepared.
    pub(super) prepares: bool,
    /// Counts a COPY's data against the limit while they are sent.
    pub(super) _charge: Option<Charge>,
}

/// Where in a batch its commit lies.
#[derive(Clone, Copy)]
pub(crate) struct CommitPoint {
    /// The first step that can make a write permanent.
    pub(super) step: usize,
    /// With this many steps answered, only the commit is left. `None` if the server answers those
    /// steps only together with the commit.
    pub(super) after: Option<usize>,
}

/// How many more times a batch may be sent again, for each cause.
#[derive(Clone, Copy)]
pub(super) struct Retries {
    pub connections: usize,
    pub plans: usize,
}

impl Batch {
    pub(super) fn of(queries: Vec<Query>, ending: Ending, retries: Option<Retries>) -> Self {
        Self { queries, ending, retries, ..Self::default() }
    }

    pub(super) fn push(&mut self, purpose: Purpose, step: Step) {
        self.steps.push(step);
        self.purposes.push(purpose);
    }

    pub(super) fn command(&mut self, purpose: Purpose, sql: impl Into<Cow<'static, str>>) {
        self.command_with(purpose, sql, Vec::new());
    }

    pub(super) fn command_with(
        &mut self,
        purpose: Purpose,
        sql: impl Into<Cow<'static, str>>,
        params: Vec<String>,
    ) {
        self.push(purpose, Step::Command { sql: sql.into(), params, prepared: self.prepares });
    }

    pub(super) fn synced(mut self) -> Self {
        self.push(Purpose::Other, Step::Sync);
        self
    }

    pub fn query(&self, step: usize) -> Option<&Query> {
        match self.purposes.get(step)? {
            Purpose::Query(index) => self.queries.get(*index),
            _ => None,
        }
    }

    pub fn queries_by_step(&self) -> impl Iterator<Item = (usize, &Query)> {
        (0..self.steps.len()).filter_map(|step| Some((step, self.query(step)?)))
    }

    /// Whether the batch commits, and the server will say when the statements before that are done.
    pub fn shows_progress(&self) -> bool {
        self.commit.is_some_and(|commit| commit.after.is_some())
    }

    /// Whether only the commit is left to run, so that it is too late to cancel.
    pub fn is_committing(&self, replies: &Replies) -> bool {
        self.commit.is_some_and(|CommitPoint { step, after }| {
            replies.sent > step && after.is_some_and(|after| replies.completions.len() >= after)
        })
    }
}
