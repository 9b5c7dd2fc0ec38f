//! The statement cache: what a node's connections know together, and what each has prepared.
//!
//! A prepared statement keeps its parameters' types through any schema change, and the server never
//! says that they have become wrong. So it is used only while its description is newly confirmed.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::{Duration, Instant};

use hashlink::LruCache;
use parking_lot::{Mutex, MutexGuard};

use super::description::{Description, Shape};
use super::types::Types;

/// How long a description counts as confirmed.
const CONFIRMED_FOR: Duration = Duration::from_secs(1);
/// For what no description shows: a prepared statement's literals, and the names of types.
const MAX_AGE: Duration = Duration::from_secs(300);
/// Longer statements are not cached, which bounds the caches in bytes too.
pub(super) const MAX_CACHED_SQL_BYTES: usize = 16 << 10;
const MAX_TYPES: usize = 50_000;
/// Tenants and connections differ in what they run.
const DESCRIPTIONS_PER_PREPARED: usize = 8;

/// All that decides what a statement means.
#[derive(Clone, PartialEq, Eq, Hash)]
pub(super) enum Key {
    Command(&'static str),
    Statement {
        sql: Arc<str>,
        identity: Arc<str>,
        /// The settings that the server had reported.
        reported: Arc<str>,
    },
}

/// The descriptions and types of one node.
pub struct Catalog {
    generation: AtomicU64,
    entries: Mutex<Entries>,
}

pub(super) struct Entries {
    pub types: Types,
    descriptions: LruCache<Key, Arc<Description>>,
    since: Instant,
}

impl Catalog {
    pub fn new(statement_cache: usize) -> Self {
        let descriptions = LruCache::new(DESCRIPTIONS_PER_PREPARED * statement_cache);
        let entries = Entries { types: Types::default(), descriptions, since: Instant::now() };
        Self { generation: AtomicU64::new(0), entries: Mutex::new(entries) }
    }

    /// Has every connection describe and prepare its statements again.
    pub fn forget(&self) {
        self.clear(&mut self.entries.lock());
    }

    fn clear(&self, entries: &mut Entries) {
        entries.descriptions.clear();
        (entries.types, entries.since) = (Types::default(), Instant::now());
        self.generation.fetch_add(1, Relaxed);
    }

    pub(super) fn entries(&self) -> MutexGuard<'_, Entries> {
        self.entries.lock()
    }

    /// The last description, however old.
    pub(super) fn description(&self, key: &Key) -> Option<Arc<Description>> {
        let mut entries = self.entries();
        if entries.since.elapsed() > MAX_AGE || entries.types.len() > MAX_TYPES {
            self.clear(&mut entries);
        }
        entries.descriptions.get(key).cloned()
    }

    pub(super) fn is_confirmed(&self, description: &Description) -> bool {
        description.generation == self.generation.load(Relaxed)
            && description.confirmed.lock().is_some_and(|at| at.elapsed() < CONFIRMED_FOR)
    }

    /// Takes in what the server has just described. `None` if something has yet to be looked up.
    pub(super) fn confirm(
        &self,
        entries: &mut Entries,
        key: Option<&Key>,
        shape: &Shape,
        money_scale: Option<u8>,
    ) -> Option<Arc<Description>> {
        let known = key.and_then(|key| entries.descriptions.remove(key));
        let description = match known.filter(|known| shape.matches(known)) {
            Some(known) => known,
            None => {
                shape.describe(&entries.types, money_scale, self.generation.load(Relaxed))?.into()
            }
        };
        *description.confirmed.lock() = Some(Instant::now());
        // The server does not report a change of `lc_monetary`.
        if let Some(key) = key.filter(|_| description.money_scale.is_none()) {
            entries.descriptions.insert(key.clone(), description.clone());
        }
        Some(description)
    }
}

#[derive(Clone)]
pub(super) struct Prepared {
    pub name: Arc<str>,
    /// A command needs none.
    pub description: Option<Arc<Description>>,
}

/// The statements that one connection has prepared.
pub(super) struct Statements {
    prepared: LruCache<Key, Prepared>,
    /// Those that the server still has, until the next batch closes them.
    pub dropped: Vec<Arc<str>>,
    last_number: u64,
}

impl Statements {
    pub fn new(capacity: usize) -> Self {
        // If a pooler does mix up its clients' statements, their names still differ.
        Self { prepared: LruCache::new(capacity), dropped: Vec::new(), last_number: rand::random() }
    }

    /// `None` if nothing is prepared on this connection. The first word shows in the server's log.
    pub fn new_name(&mut self, sql: &str) -> Option<Arc<str>> {
        self.last_number = self.last_number.wrapping_add(1);
        let word = sql.split(|c: char| !c.is_ascii_alphabetic()).next().unwrap_or_default();
        (self.prepared.capacity() > 0)
            .then(|| format!("txhost_{:x}_{word:.16}", self.last_number).into())
    }

    pub fn get(&mut self, key: &Key) -> Option<Prepared> {
        self.prepared.get(key).cloned()
    }

    pub fn insert(&mut self, key: Key, statement: Prepared) {
        self.remove(&key);
        if self.prepared.len() == self.prepared.capacity() {
            self.dropped.extend(self.prepared.remove_lru().map(|(_, old)| old.name));
        }
        self.prepared.insert(key, statement);
    }

    pub fn remove(&mut self, key: &Key) {
        self.dropped.extend(self.prepared.remove(key).map(|old| old.name));
    }

    pub fn clear(&mut self) {
        self.dropped.extend(self.prepared.drain().map(|(_, old)| old.name));
    }
}
