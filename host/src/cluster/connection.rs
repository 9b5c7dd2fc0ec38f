//! A pooled connection, and what the host remembers about it.

use std::sync::Arc;
use std::time::Instant;

use hashlink::LruCache;
use tokio_postgres::{Client, Statement};

use super::connect::Link;

/// Whom a connection last served.
#[derive(Clone, PartialEq, Eq)]
pub(crate) struct Borrower {
    pub component: Arc<str>,
    pub schema: Option<Arc<str>>,
}

/// What earlier statements may have left in the server's session.
#[derive(Clone, PartialEq, Eq)]
pub(crate) enum Residue {
    /// It is new, or has been reset.
    Clean,
    /// Only plain DML has run, so the same borrower may skip the reset.
    Inert(Borrower),
    /// It must be reset before it goes back to the pool.
    Dirty,
    /// No reset is trusted, so it must be closed.
    Ruined,
}

/// The same text means other tables and types in another schema.
#[derive(Clone, PartialEq, Eq, Hash)]
pub(crate) struct StatementKey {
    pub schema: Option<Arc<str>>,
    pub sql: Arc<str>,
}

pub(crate) struct Connection {
    pub link: Link,
    pub residue: Residue,
    pub(super) opened: Instant,
    pub(super) plan_generation: u64,
    statements: LruCache<StatementKey, Statement>,
}

impl Connection {
    /// Longer statements are not cached, which bounds the cache in bytes too.
    const LONGEST_CACHED_SQL: usize = 16 << 10;

    pub(super) fn new(link: Link, cache_size: usize) -> Self {
        Self {
            link,
            residue: Residue::Clean,
            opened: Instant::now(),
            plan_generation: 0,
            statements: LruCache::new(cache_size),
        }
    }

    pub fn client(&self) -> &Client {
        &self.link.client
    }

    pub fn cached(&mut self, key: &StatementKey) -> Option<Statement> {
        self.statements.get(key).cloned()
    }

    pub fn cached_count(&self) -> usize {
        self.statements.len()
    }

    pub fn cache(&mut self, key: StatementKey, statement: Statement) {
        if key.sql.len() <= Self::LONGEST_CACHED_SQL {
            self.statements.insert(key, statement);
        }
    }

    pub fn forget_statements(&mut self) {
        self.statements.clear();
        self.link.client.clear_type_cache();
    }
}
