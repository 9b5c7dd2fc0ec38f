//! The statement cache: what a node's connections know together, and what each has prepared.
//!
//! A prepared statement keeps its parameters' types through any schema change, and the server never
//! says that they have become wrong. So a prepared statement is used only if the server has
//! recently confirmed its description.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::{Duration, Instant};

use hashlink::LruCache;
use parking_lot::{Mutex, MutexGuard};

use super::description::{Description, RawDescription};
use super::types::Types;

/// How long a description counts as confirmed.
const CONFIRMED_FOR: Duration = Duration::from_secs(1);
/// The catalog is cleared this often, for changes that no description shows: to the types of a
/// prepared statement's literals, and to the names of types.
const MAX_AGE: Duration = Duration::from_secs(300);
/// Longer statements are not cached, which bounds the caches in bytes too.
pub(super) const MAX_CACHED_SQL_BYTES: usize = 16 << 10;
const MAX_TYPES: usize = 50_000;
/// A node keeps more descriptions than one connection prepares, as its connections and tenants run
/// different statements.
const DESCRIPTIONS_PER_PREPARED: usize = 8;

/// All that decides what a statement means.
#[derive(Clone, PartialEq, Eq, Hash)]
pub(super) enum CacheKey {
    Command(&'static str),
    Statement {
        sql: Arc<str>,
        identity: Arc<str>,
        /// The values of the server's settings that affect parsing.
        reported: Arc<str>,
    },
}

/// The statement descriptions and types that all connections to one node share.
pub(crate) struct Catalog {
    generation: AtomicU64,
    entries: Mutex<Entries>,
}

pub(super) struct Entries {
    pub types: Types,
    descriptions: LruCache<CacheKey, Arc<Description>>,
    since: Instant,
}

impl Catalog {
    pub fn new(statement_cache: usize) -> Self {
        let descriptions = LruCache::new(DESCRIPTIONS_PER_PREPARED * statement_cache);
        let entries = Entries { types: Types::default(), descriptions, since: Instant::now() };
        Self { generation: AtomicU64::new(0), entries: Mutex::new(entries) }
    }

    /// Has every connection describe and prepare its statements again.
    pub(crate) fn forget(&self) {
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

    /// The statement's cached description, whether or not it is still confirmed.
    pub(super) fn description(&self, key: &CacheKey) -> Option<Arc<Description>> {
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

    /// Caches what the server has just described, as confirmed. `None` if a type or the scale of
    /// `money` has yet to be looked up.
    pub(super) fn confirm(
        &self,
        entries: &mut Entries,
        key: Option<&CacheKey>,
        raw: &RawDescription,
        money_scale: Option<u8>,
    ) -> Option<Arc<Description>> {
        let known = key.and_then(|key| entries.descriptions.remove(key));
        let description = match known.filter(|known| raw.matches(known)) {
            Some(known) => known,
            None => {
                raw.describe(&entries.types, money_scale, self.generation.load(Relaxed))?.into()
            }
        };
        *description.confirmed.lock() = Some(Instant::now());
        // The server does not report a change of `lc_monetary`, so money's scale is never cached.
        if let Some(key) = key.filter(|_| description.money_scale.is_none()) {
            entries.descriptions.insert(key.clone(), description.clone());
        }
        Some(description)
    }
}

#[derive(Clone)]
pub(super) struct PreparedStatement {
    pub name: Arc<str>,
    /// `None` for a `Step::Command`, which sends and reads only text.
    pub description: Option<Arc<Description>>,
}

/// The statements that one connection has prepared.
pub(super) struct PreparedStatements {
    prepared: LruCache<CacheKey, PreparedStatement>,
    /// The names of evicted statements, which the server keeps until the next batch closes them.
    pub dropped: Vec<Arc<str>>,
    last_number: u64,
}

impl PreparedStatements {
    pub fn new(capacity: usize) -> Self {
        // Start at a random number, so that names differ even if a pooler mixes up its clients.
        Self { prepared: LruCache::new(capacity), dropped: Vec::new(), last_number: rand::random() }
    }

    /// A name for a new prepared statement, or `None` if this connection prepares none. The name
    /// ends with the SQL's first word, for readers of the server's log.
    pub fn new_name(&mut self, sql: &str) -> Option<Arc<str>> {
        self.last_number = self.last_number.wrapping_add(1);
        let word = sql.split(|c: char| !c.is_ascii_alphabetic()).next().unwrap_or_default();
        (self.prepared.capacity() > 0)
            .then(|| format!("txhost_{:x}_{word:.16}", self.last_number).into())
    }

    pub fn get(&mut self, key: &CacheKey) -> Option<PreparedStatement> {
        self.prepared.get(key).cloned()
    }

    pub fn insert(&mut self, key: CacheKey, statement: PreparedStatement) {
        self.remove(&key);
        if self.prepared.len() == self.prepared.capacity() {
            self.dropped.extend(self.prepared.remove_lru().map(|(_, old)| old.name));
        }
        self.prepared.insert(key, statement);
    }

    pub fn remove(&mut self, key: &CacheKey) {
        self.dropped.extend(self.prepared.remove(key).map(|old| old.name));
    }

    pub fn clear(&mut self) {
        self.dropped.extend(self.prepared.drain().map(|(_, old)| old.name));
    }
}
