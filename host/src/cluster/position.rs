//! A place in the write-ahead log.

use std::fmt;
use std::str::FromStr;

use tokio_postgres::types::PgLsn;

/// After a failover the same LSN can mean other data, so the timeline belongs to it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Position {
    pub timeline: u32,
    pub lsn: u64,
}

impl Position {
    /// For a commit whose place was not learned. Only the master is sure to have it.
    pub const UNKNOWN: Self = Self { timeline: 0, lsn: u64::MAX };

    /// Gives the end of the master's log, in the form that `from_str` reads.
    pub const QUERY: &str = "SELECT pg_catalog.concat(pg_catalog.left(pg_catalog.pg_walfile_name(pg_catalog.pg_current_wal_lsn()), 8), \
                             ':', pg_catalog.pg_current_wal_insert_lsn()) AS position";

    /// Whether a node that has replayed this far has everything up to `other`.
    pub fn covers(self, other: Self) -> bool {
        self.timeline >= other.timeline && self.lsn >= other.lsn
    }
}

impl FromStr for Position {
    type Err = ();

    fn from_str(text: &str) -> Result<Self, ()> {
        let (timeline, lsn) = text.split_once(':').ok_or(())?;
        let half = |digits| u32::from_str_radix(digits, 16).map_err(drop);
        let (high, low) = lsn.split_once('/').ok_or(())?;
        Ok(Self {
            timeline: half(timeline)?,
            lsn: u64::from(half(high)?) << 32 | u64::from(half(low)?),
        })
    }
}

impl fmt::Display for Position {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:X}:{}", self.timeline, PgLsn::from(self.lsn))
    }
}
