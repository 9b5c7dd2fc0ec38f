//! How far each database's log must have been replayed for an invocation to read its own writes.

use std::collections::BTreeMap;
use std::fmt;
use std::sync::atomic::AtomicBool;

use parking_lot::Mutex;
use txhost_pg::cluster::Position;

const MAX_DATABASES: usize = 32;

/// A log position for each database. As text, this is the token that clients carry:
/// `main:1:0/16B3748|other:…`.
#[derive(Default)]
pub struct Positions {
    entries: Mutex<BTreeMap<String, Entry>>,
    /// A standby has refused something that a master can do, so replica sessions use the master.
    pub(crate) avoid_standbys: AtomicBool,
}

#[derive(Clone, Copy, Default)]
struct Entry {
    position: Position,
    /// The position is that of this invocation's own commit, and not one that the client sent.
    own: bool,
}

impl Positions {
    /// Takes what is well-formed in a token, and ignores the rest.
    pub fn require(&self, token: &str) {
        let mut entries = self.entries.lock();
        for (database, position) in token.split('|').filter_map(parse_entry) {
            if entries.len() < MAX_DATABASES {
                let entry = entries.entry(database.to_owned()).or_default();
                entry.position = entry.position.max(position);
            }
        }
    }

    /// Keeps reads of `database` on its master, until the invocation itself has committed there.
    pub fn require_master(&self, database: &str) {
        let entry = Entry { position: Position::UNKNOWN, own: false };
        self.entries.lock().insert(database.to_owned(), entry);
    }

    pub(crate) fn required(&self, database: &str) -> Position {
        self.entries.lock().get(database).map(|entry| entry.position).unwrap_or_default()
    }

    /// A commit comes after all that the client can really have seen, so its position replaces the
    /// client's.
    pub(crate) fn committed(&self, database: &str, mut position: Position) {
        let mut entries = self.entries.lock();
        if let Some(earlier) = entries.get(database).filter(|entry| entry.own) {
            position = Position {
                timeline: position.timeline.max(earlier.position.timeline),
                lsn: position.lsn.max(earlier.position.lsn),
            };
        }
        entries.insert(database.to_owned(), Entry { position, own: true });
    }

    pub fn have_advanced(&self) -> bool {
        self.entries.lock().values().any(|entry| entry.own)
    }
}

impl fmt::Display for Positions {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let entry = |(database, entry): (&String, &Entry)| format!("{database}:{}", entry.position);
        f.write_str(&self.entries.lock().iter().map(entry).collect::<Vec<_>>().join("|"))
    }
}

fn parse_entry(text: &str) -> Option<(&str, Position)> {
    let (database, position) = text.trim().split_once(':')?;
    crate::check_schema_name(database).ok()?;
    Some((database, position.parse().ok()?))
}
