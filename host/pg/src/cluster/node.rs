//! One PostgreSQL server and the pool of connections to it.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::{Duration, Instant};

use deadpool::managed::{Pool, QueueMode};
use parking_lot::Mutex;
use tokio::sync::Notify;

use super::connection::Connector;
use super::handover::Handover;
use super::permits::PoolPermits;
use super::report::ProbeQuery;
use super::{DatabaseSettings, Endpoint};
use crate::wire::Catalog;

/// One address of a database, with its connection pool.
pub struct Node {
    pub(super) pool: Pool<Connector>,
    pub(super) permits: Arc<PoolPermits>,
    pub(super) handover: Handover,
    /// Asks for an early probe, as a connection has reached another server than the last probe did.
    pub(super) probe_now: Notify,
    /// When a working connection was last returned to the pool.
    pub(super) returned_at: Mutex<Option<Instant>>,
    pub(super) is_in_test_transaction: bool,
    pub(super) waits: AtomicU64,
    pub(super) waited_micros: AtomicU64,
}

/// A pool's use now, and its waits so far.
pub struct PoolUse {
    pub limit: usize,
    pub idle: usize,
    pub busy: usize,
    pub waits: u64,
    pub waited: Duration,
}

impl Node {
    pub(super) fn new(endpoint: Endpoint, settings: &DatabaseSettings) -> Arc<Self> {
        let connector = Connector {
            endpoint: Arc::new(endpoint),
            catalog: Arc::new(Catalog::new(settings.statement_cache)),
            pooler: settings.pooler,
            statement_cache: settings.statement_cache,
            probe_query: ProbeQuery::default(),
            retirement: Mutex::default(),
        };
        let pool = Pool::builder(connector)
            .max_size(settings.pool_size)
            .queue_mode(QueueMode::Lifo)
            .build();
        Arc::new(Self {
            pool: pool.expect("only a pool with timeouts can fail to build"),
            permits: Arc::new(PoolPermits::new(settings.pool_size)),
            handover: Handover::default(),
            probe_now: Notify::new(),
            returned_at: Mutex::default(),
            is_in_test_transaction: settings.in_test_transaction,
            waits: AtomicU64::new(0),
            waited_micros: AtomicU64::new(0),
        })
    }

    pub fn endpoint(&self) -> &Endpoint {
        &self.pool.manager().endpoint
    }

    pub fn pool_use(&self) -> PoolUse {
        let status = self.pool.status();
        PoolUse {
            limit: status.max_size,
            idle: status.available,
            busy: status.size.saturating_sub(status.available),
            waits: self.waits.load(Relaxed),
            waited: Duration::from_micros(self.waited_micros.load(Relaxed)),
        }
    }

    pub(super) fn probe_query(&self) -> &ProbeQuery {
        &self.pool.manager().probe_query
    }

    pub(super) fn last_returned(&self) -> Option<Instant> {
        *self.returned_at.lock()
    }

    /// For when one connection has gone silent: the cause has probably cut the others too.
    pub(super) fn close_idle_connections(&self) {
        self.handover.send_commits(Duration::ZERO);
        self.pool.retain(|_, _| false);
    }

    /// Breaks every connection, in use or not, and fails the leases that are waiting for one.
    pub(super) fn retire_connections(&self) {
        std::mem::take(&mut *self.pool.manager().retirement.lock()).cancel();
        self.close_idle_connections();
        self.forget_plans();
    }

    /// Makes every connection prepare its statements again, after the schema has changed.
    pub(super) fn forget_plans(&self) {
        self.pool.manager().catalog.forget();
    }
}
