//! What the rules have to tell the rest of the invocation. The driver applies each event.

use std::sync::Arc;

use txhost_pg::cluster::Position;

use crate::Escape;
use crate::options::Identity;

#[derive(Debug, PartialEq)]
pub(crate) enum SessionEvent {
    /// The next batch may commit a write. Until `CommitDecided`, that commit is in doubt.
    CommitStarted,
    CommitDecided,
    /// A write is, or may be, permanent, so the invocation must not be replayed.
    Escaped(Escape),
    /// A replica must have got this far to show the session's writes.
    WroteAt(Position),
    /// A standby has refused something that the master can do.
    StandbyRefused,
    RanDdl,
    /// The master session has selected a schema or a setting, which other sessions inherit.
    IdentityChanged(Arc<Identity>),
}
