//! What the rules know of the connection that the session has borrowed.

use txhost_pg::cluster::{Borrower, Capabilities, LoginSettings};

use crate::sql::SqlImpact;

#[derive(Default)]
pub(crate) struct ConnectionState {
    /// The component and tenant that have used the connection since its last reset.
    pub(super) last_borrower: Option<Borrower>,
    /// `lastval` and `currval` may still give what an earlier invocation drew.
    pub(super) has_old_sequences: bool,
    /// The connection has been idle, and so may have died unnoticed.
    pub(super) is_reused: bool,
    /// This session has begun a transaction on the connection.
    pub(super) has_served: bool,
    /// The most that this session's statements may have done to the connection.
    pub(super) impact: SqlImpact,
    /// `impact` as the last transaction ended: state that another connection would lack.
    pub(super) kept_impact: SqlImpact,
    /// The connection has served two tenants, so it needs a reset whatever its statements were.
    pub(super) needs_reset: bool,
    /// A reset has run with the last transaction's end, and found nothing that it could not undo.
    pub(super) is_reset: bool,
    /// The connection must serve nobody else, as when a cancel may still be on its way.
    pub(super) is_spoiled: bool,
    /// The connection is closed, or the server's state on it is not what the rules expect.
    pub(super) is_lost: bool,
    pub login_settings: LoginSettings,
    pub capabilities: Capabilities,
    /// What `random()` is seeded with by a reset before this session's work, and by one after it.
    pub seeds: [f64; 2],
}

impl ConnectionState {
    pub fn new(last_borrower: Option<Borrower>, is_reused: bool) -> Self {
        let has_old_sequences = last_borrower.is_some();
        Self { has_old_sequences, last_borrower, is_reused, ..Self::default() }
    }

    /// Whether the session has run only DML that leaves no state on the connection.
    pub(super) fn is_plain(&self) -> bool {
        self.impact <= SqlImpact::Writes
    }
}
