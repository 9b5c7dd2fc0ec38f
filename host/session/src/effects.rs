//! The one record of whether an invocation may be run again.

use std::sync::OnceLock;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use crate::Error;

/// Something that a rollback cannot take back.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Escape {
    Commit,
    AutocommitWrite,
    OutboundCall,
    ResponseByte,
}

impl Escape {
    pub fn name(self) -> &'static str {
        match self {
            Self::Commit => "a commit",
            Self::AutocommitWrite => "an autocommit write",
            Self::OutboundCall => "an outbound call",
            Self::ResponseByte => "a response byte",
        }
    }
}

/// What has escaped from an attempt, and whether it met an error that a replay could avoid.
#[derive(Default)]
pub struct Effects {
    escape: OnceLock<Escape>,
    transient: OnceLock<Error>,
    /// Commits that are under way, or whose answer never came.
    commits_in_doubt: AtomicUsize,
}

impl Effects {
    pub fn escaped(&self, escape: Escape) {
        let _ = self.escape.set(escape);
    }

    pub(crate) fn failed(&self, error: &Error) {
        if error.is_transient() {
            let _ = self.transient.set(error.clone());
        }
    }

    pub(crate) fn commit_started(&self) {
        self.commits_in_doubt.fetch_add(1, Relaxed);
    }

    pub(crate) fn commit_decided(&self) {
        self.commits_in_doubt.fetch_sub(1, Relaxed);
    }

    pub fn has_commit_in_doubt(&self) -> bool {
        self.commits_in_doubt.load(Relaxed) > 0
    }

    /// The first escape.
    pub fn escape(&self) -> Option<Escape> {
        self.escape.get().copied()
    }

    /// The first error that another attempt may well not meet.
    pub fn transient(&self) -> Option<&Error> {
        self.transient.get()
    }

    /// The transient error, if nothing has escaped.
    pub fn reason_to_replay(&self) -> Option<&Error> {
        self.transient().filter(|_| self.escape().is_none())
    }
}
