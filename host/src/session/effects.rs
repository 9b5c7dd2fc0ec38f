//! The one record of whether an invocation may be run again.

use std::sync::OnceLock;

use super::Error;

/// Something that a rollback cannot take back.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Escape {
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

#[derive(Default)]
pub(crate) struct Effects {
    escape: OnceLock<Escape>,
    transient: OnceLock<Error>,
}

impl Effects {
    pub fn escaped(&self, escape: Escape) {
        let _ = self.escape.set(escape);
    }

    pub(super) fn failed(&self, error: &Error) {
        if error.is_transient() {
            let _ = self.transient.set(error.clone());
        }
    }

    /// The first escape.
    pub fn escape(&self) -> Option<Escape> {
        self.escape.get().copied()
    }

    /// The first error that another attempt may well not meet.
    pub fn transient(&self) -> Option<&Error> {
        self.transient.get()
    }

    /// That error, if nothing has escaped.
    pub fn reason_to_replay(&self) -> Option<&Error> {
        self.transient().filter(|_| self.escape().is_none())
    }
}
