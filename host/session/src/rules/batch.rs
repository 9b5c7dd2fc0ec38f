//! The steps of one exchange with the server, each with what it is for.

use std::borrow::Cow;

use txhost_pg::budget::Charge;
use txhost_pg::wire::{Replies, Step};

use super::plan::Ending;
use crate::call::Query;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Purpose {
    /// Part of clearing what another borrower left. If it fails, the connection is closed.
    Reset,
    /// The last part of that.
    ResetEnd,
    /// The last part of the reset after a transaction. It counts what is left, which must be nothing.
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
    AskIsolation,
    AskPosition,
    Commit,
    CommitPrepared,
    Rollback,
    /// A COPY's data, or their end.
    Copy,
    Other,
}

#[derive(Default)]
pub(crate) struct Batch {
    pub steps: Vec<Step>,
    pub purposes: Vec<Purpose>,
    pub queries: Vec<Query>,
    /// Set if it may commit a write.
    pub commit: Option<Commit>,
    /// It runs even after the invocation has ended, and its errors reach nobody.
    pub is_clean_up: bool,
    pub(super) ending: Ending,
    /// How often it may be sent again, if it begins its transaction.
    pub(super) retries: Option<Retries>,
    /// Its query runs outside any transaction block.
    pub(super) stands_alone: bool,
    /// Whether the host's own commands may be prepared.
    pub(super) prepares: bool,
    pub(super) _charge: Option<Charge>,
}

/// Where in a batch its commit lies.
#[derive(Clone, Copy)]
pub(crate) struct Commit {
    /// The first step that can make a write permanent.
    pub(super) step: usize,
    /// With this many steps answered, only the commit is left. `None` if they are answered with it.
    pub(super) after: Option<usize>,
}

#[derive(Clone, Copy)]
pub(super) struct Retries {
    pub connections: usize,
    pub plans: usize,
}

impl Batch {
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

    /// Whether it commits, and the server will say when its statements are done.
    pub fn shows_progress(&self) -> bool {
        self.commit.is_some_and(|commit| commit.after.is_some())
    }

    pub fn is_committing(&self, replies: &Replies) -> bool {
        self.commit.is_some_and(|Commit { step, after }| {
            replies.sent > step && after.is_some_and(|after| replies.completions.len() >= after)
        })
    }
}
