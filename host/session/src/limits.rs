//! The limits on an invocation's sessions, and the errors for passing them.

use txhost_pg::wire::MAX_MESSAGE_BYTES;

use crate::{Error, Reason};

/// Bounds on one invocation's sessions. The config reference describes each.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct SessionLimits {
    pub max_sql: usize,
    pub max_params: usize,
    pub max_result: usize,
    pub max_queued: usize,
    pub max_payload: usize,
    pub max_sessions: usize,
    pub max_streams: usize,
    pub max_savepoints: usize,
}

impl Default for SessionLimits {
    fn default() -> Self {
        Self {
            max_sql: 1 << 20,
            max_params: 32 << 20,
            max_result: 32 << 20,
            max_queued: 16 << 20,
            max_payload: 1 << 20,
            max_sessions: 32,
            max_streams: 32,
            max_savepoints: 1024,
        }
    }
}

impl SessionLimits {
    /// The error for passing the limit that `reason` stands for.
    pub(crate) fn exceeded(&self, reason: Reason) -> Error {
        let (what, key, limit) = match reason {
            Reason::SqlTooLong => ("the SQL is longer", "max_sql", self.max_sql),
            Reason::ParamsTooLarge => ("the parameters are larger", "max_params", self.max_params),
            Reason::QueueFull => ("the queued writes are larger", "max_queued", self.max_queued),
            Reason::TooManySessions => {
                ("more sessions are open", "max_sessions", self.max_sessions)
            }
            Reason::TooManyStreams => ("more streams are open", "max_streams", self.max_streams),
            Reason::TooManySavepoints => {
                ("blocks nest deeper", "max_savepoints", self.max_savepoints)
            }
            _ => ("the result is larger", "max_result", self.max_result),
        };
        let advice = match reason {
            Reason::SqlTooLong => "pass data as parameters",
            Reason::ParamsTooLarge => "send less at once, or use COPY",
            Reason::QueueFull => "flush sooner",
            Reason::TooManySessions | Reason::TooManySavepoints => "end some first",
            Reason::TooManyStreams => "drop some first",
            _ => "read it as a stream, in small batches",
        };
        let is_one_message = matches!(reason, Reason::SqlTooLong | Reason::ParamsTooLarge);
        let or_server =
            if is_one_message && limit > MAX_MESSAGE_BYTES { " or PostgreSQL (1 GiB)" } else { "" };
        Error::new(reason, format!("{what} than {key} ({limit}){or_server} allows; {advice}"))
    }
}
