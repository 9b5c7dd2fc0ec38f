//! What the rules are given, beside calls and replies.

use std::sync::Arc;

use txhost_pg::cluster::{DatabaseSettings, Position, ResetPolicy, Role};

use crate::SessionLimits;
use crate::options::Identity;

/// What stays the same for the life of a session.
pub(crate) struct Config {
    pub component: Arc<str>,
    pub shared_schemas: Arc<[String]>,
    /// Only for the messages of errors. The handle and the driver enforce the limits.
    pub limits: SessionLimits,
    pub role: Role,
    pub mode: Mode,
    pub reset: ResetPolicy,
    /// Bounds how many dead connections a batch may meet in the pool.
    pub pool_size: usize,
    /// Has the server answer each queued write by itself, so that the journal can time it.
    pub times_queued_writes: bool,
}

/// How the session reaches its server, which decides how a transaction begins and ends.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Mode {
    /// The session keeps its connection, which is reset at the end if it needs that.
    Direct,
    /// Each transaction may get another server, so each must end with a reset.
    Pooler,
    /// The one connection is inside a test's transaction, so a savepoint stands in for BEGIN.
    Test,
}

impl From<&DatabaseSettings> for Mode {
    fn from(settings: &DatabaseSettings) -> Self {
        match (settings.in_test_transaction, settings.pooler) {
            (true, _) => Self::Test,
            (_, true) => Self::Pooler,
            _ => Self::Direct,
        }
    }
}

/// A copy of what others may change while the session waits.
#[derive(Clone, Default)]
pub(crate) struct SharedView {
    /// Nobody waits for the session's answers any more.
    pub is_aborted: bool,
    /// The driver keeps this the same through one call.
    pub has_replicas: bool,
    /// What the context's master session on this database has selected.
    pub identity: Arc<Identity>,
    /// How far the session's node must have got. A master session requires nothing.
    pub required_position: Position,
    pub avoids_standbys: bool,
    pub has_run_ddl: bool,
}
