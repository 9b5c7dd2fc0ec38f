//! What PostgreSQL says beside its answers.

use super::Session;
use crate::bindings::wit;

/// A warning or a remark, as from `RAISE WARNING`. It may quote data, so keep it from clients.
#[derive(Clone, Debug, PartialEq, Eq, serde::Serialize)]
#[non_exhaustive]
pub struct Notice {
    /// `WARNING`, `NOTICE`, `INFO`, `LOG` or `DEBUG`, whatever the server's language.
    pub severity: String,
    /// The five-character SQLSTATE.
    pub sqlstate: String,
    /// What it said.
    pub message: String,
    /// More about it.
    pub detail: Option<String>,
    /// What to do about it.
    pub hint: Option<String>,
    /// Where it arose, innermost first, one frame a line.
    pub context: Option<String>,
}

impl Session {
    /// The notices of its finished calls since this was last called, oldest first. It sends nothing.
    pub fn take_notices(&self) -> Vec<Notice> {
        let lift = |wit::Notice { severity, sqlstate, message, detail, hint, context }| Notice {
            severity,
            sqlstate,
            message,
            detail,
            hint,
            context,
        };
        let notices = self.opened().map(wit::Session::take_notices);
        notices.into_iter().flatten().map(lift).collect()
    }
}
