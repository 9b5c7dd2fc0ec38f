//! The name under which a transaction is prepared, which recovery reads back.

use std::fmt;
use std::str::FromStr;

use uuid::Uuid;

/// Says which `txhost` schema has the decision, and under which id.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct PreparedName {
    pub store: Uuid,
    pub decision: Uuid,
    /// Two databases may share a server, where each name must be unique.
    pub part: usize,
}

impl fmt::Display for PreparedName {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "txhost:{}:{}:{}", self.store, self.decision, self.part)
    }
}

impl FromStr for PreparedName {
    type Err = ();

    fn from_str(text: &str) -> Result<Self, ()> {
        let ["txhost", store, decision, part] = text.split(':').collect::<Vec<_>>()[..] else {
            return Err(());
        };
        let name = Self {
            store: store.parse().map_err(drop)?,
            decision: decision.parse().map_err(drop)?,
            part: part.parse().map_err(drop)?,
        };
        (name.to_string() == text).then_some(name).ok_or(())
    }
}
