//! How an invocation ended, and its line in the log.

use tracing::Level;
use txhost_session::Journal;

/// What the observers are told when an invocation ends.
pub(crate) struct InvocationReport<'a> {
    pub subject: Subject<'a>,
    /// The deployed version's number, or the start of the file's digest.
    pub version: &'a str,
    pub outcome: Outcome,
    /// An error code, or `status` if the handler chose a status of 400 or more.
    pub reason: Option<&'static str>,
    pub cause: Option<&'a str>,
}

/// The request or job that a report is about.
#[derive(Clone, Copy)]
pub(crate) enum Subject<'a> {
    /// The path is without its query, which may hold secrets.
    Request {
        method: &'a str,
        path: &'a str,
        status: u16,
    },
    Job {
        name: &'a str,
    },
}

/// What became of an invocation's writes.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Outcome {
    Committed,
    RolledBack,
    Unknown,
    Partial,
    /// Answered with the response stored under the request's idempotency key.
    Repeated,
    /// No handler was started.
    Refused,
}

impl Outcome {
    pub fn name(self) -> &'static str {
        match self {
            Self::Committed => "committed",
            Self::RolledBack => "rolled-back",
            Self::Unknown => "unknown",
            Self::Partial => "partial",
            Self::Repeated => "repeated",
            Self::Refused => "refused",
        }
    }
}

impl InvocationReport<'_> {
    /// Whether the fault is the server's, and not the client's.
    pub(super) fn is_error(&self) -> bool {
        match self.subject {
            Subject::Request { status, .. } => status >= 500,
            Subject::Job { .. } => self.outcome != Outcome::Committed,
        }
    }

    /// Errors are logged even without `all`.
    pub(super) fn log(&self, journal: &Journal, all: bool) {
        if !all && !self.is_error() {
            return;
        }
        let (method, path, status, job) = match self.subject {
            Subject::Request { method, path, status } => {
                (Some(method), Some(path), Some(status), None)
            }
            Subject::Job { name } => (None, None, None, Some(name)),
        };
        let ms = journal.started.elapsed().as_micros() as f64 / 1000.0;
        // Text from outside goes in as a string, which is quoted and escaped, and never with `%`.
        macro_rules! line {
            ($level:expr) => {
                tracing::event!(
                    target: "txhost", $level,
                    id = %journal.id, component = %journal.component, version = %self.version,
                    method, path, job, status, outcome = %self.outcome.name(),
                    reason = self.reason.map(tracing::field::display), cause = self.cause,
                    statements = journal.statements(), attempts = journal.attempts(), ms,
                )
            };
        }
        if self.is_error() { line!(Level::WARN) } else { line!(Level::INFO) }
    }
}
