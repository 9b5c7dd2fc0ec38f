//! What the rules know of the connection that the session has borrowed.

use txhost_pg::cluster::{Borrower, Capabilities, LoginSettings};

use crate::sql::SqlImpact;

pub(crate) struct ConnectionState {
    /// Who has used it since its last reset.
    pub(super) last_borrower: Option<Borrower>,
    /// `lastval` and `currval` may still give what an earlier invocation drew.
    pub(super) has_old_sequences: bool,
    /// It has been idle, and so may have died unnoticed.
    pub(super) is_reused: bool,
    /// This session has begun a transaction on it.
    pub(super) has_served: bool,
    /// The most that the session's statements may have done.
    pub(super) impact: SqlImpact,
    /// The same, for its earlier transactions: state that another connection would lack.
    pub(super) kept_impact: SqlImpact,
    /// It must be reset before anybody else gets it, whatever its statements were.
    pub(super) needs_reset: bool,
    /// A reset has run with the last transaction's end, and found nothing that it could not undo.
    pub(super) is_reset: bool,
    /// It must serve nobody else, as a cancel may still be on its way.
    pub(super) is_spoiled: bool,
    pub(super) is_lost: bool,
    pub(super) login_settings: LoginSettings,
    pub capabilities: Capabilities,
}

impl ConnectionState {
    pub fn new(
        last_borrower: Option<Borrower>,
        is_reused: bool,
        login_settings: LoginSettings,
    ) -> Self {
        Self {
            has_old_sequences: last_borrower.is_some(),
            last_borrower,
            is_reused,
            has_served: false,
            impact: SqlImpact::Reads,
            kept_impact: SqlImpact::Reads,
            needs_reset: false,
            is_reset: false,
            is_spoiled: false,
            is_lost: false,
            login_settings,
            capabilities: Capabilities::default(),
        }
    }

    pub(super) fn is_plain(&self) -> bool {
        self.impact <= SqlImpact::Writes
    }
}
