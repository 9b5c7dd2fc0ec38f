//! A place in the write-ahead log.

use std::fmt;
use std::str::FromStr;

use tokio_postgres::types::PgLsn;

/// An LSN with its timeline, since after a failover the same LSN can mean other data.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Position {
    pub timeline: u32,
    pub lsn: u64,
}

impl Position {
    /// Stands for a commit whose position is not known. Only the master is sure to have that
    /// commit.
    pub const UNKNOWN: Self = Self { timeline: 0, lsn: u64::MAX };

    /// Gives the end of the master's log, in the form that `from_str` reads.
    pub const QUERY: &str = "SELECT pg_catalog.concat(\
        pg_catalog.left(pg_catalog.pg_walfile_name(pg_catalog.pg_current_wal_lsn()), 8), \
                             ':', pg_catalog.pg_current_wal_insert_lsn()) AS position";

    /// Whether a node that has replayed this far has everything up to `other`.
    pub fn covers(self, other: Self) -> bool {
        self.timeline >= other.timeline && self.lsn >= other.end_of_last_record()
    }

    /// The LSN without a trailing page header. After a record that fills its page, the master's
    /// position skips the next page's header, and a standby's does not.
    fn end_of_last_record(self) -> u64 {
        const PAGE: u64 = 8 << 10;
        const SMALLEST_SEGMENT: u64 = 1 << 20;
        match (self.lsn % PAGE, self.lsn % SMALLEST_SEGMENT) {
            (header @ 24, _) | (_, header @ 40) => self.lsn - header,
            _ => self.lsn,
        }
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

#[cfg(test)]
mod tests {
    use super::Position;

    #[test]
    fn a_page_header_is_nothing_to_replay() {
        let covers = |replayed: &str, token: &str| {
            replayed.parse::<Position>().unwrap().covers(token.parse().unwrap())
        };
        assert!(covers("1:0/3002000", "1:0/3002018") && covers("1:0/3000000", "1:0/3000028"));
        assert!(!covers("1:0/3001FF8", "1:0/3002018") && !covers("1:0/3002000", "1:0/3002028"));
    }
}
