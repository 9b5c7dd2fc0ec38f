//! One PostgreSQL server and the pool of connections to it.

use std::pin::pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::{Duration, Instant};

use deadpool::managed::{
    Manager, Metrics, Pool, PoolError, QueueMode, RecycleError, RecycleResult,
};
use futures_util::future::poll_immediate;
use parking_lot::Mutex;
use tokio::sync::Notify;
use tokio_util::sync::CancellationToken;

use super::connect::log_in;
use super::permits::PoolPermits;
use super::report::{Questions, Report};
use super::{
    ClusterError, DatabaseSettings, Endpoint, Lease, PermitHolder, PooledConnection,
    for_application,
};
use crate::wire::Catalog;

/// Bounds what a server process can pile up.
const CONNECTION_LIFETIME: Duration = Duration::from_secs(3600);

pub struct Node {
    pool: Pool<Connector>,
    permits: Arc<PoolPermits>,
    /// A connection has reached another server than the probe did.
    pub(super) doubted: Notify,
    /// When a connection last came back in good order.
    pub(super) heard: Mutex<Option<Instant>>,
    is_in_test_transaction: bool,
    waits: AtomicU64,
    waited_micros: AtomicU64,
}

/// A pool's use now, and its waits so far.
pub struct PoolUse {
    pub limit: usize,
    pub idle: usize,
    pub busy: usize,
    pub waits: u64,
    pub waited: Duration,
}

/// Counts a wait for a connection when it ends, in whatever way.
struct Wait<'a>(&'a Node, Instant);

impl<'a> Wait<'a> {
    fn start(node: &'a Node) -> Self {
        node.permits.waiting.fetch_add(1, Relaxed);
        Self(node, Instant::now())
    }
}

impl Drop for Wait<'_> {
    fn drop(&mut self) {
        self.0.permits.waiting.fetch_sub(1, Relaxed);
        self.0.waits.fetch_add(1, Relaxed);
        self.0.waited_micros.fetch_add(self.1.elapsed().as_micros() as u64, Relaxed);
    }
}

impl Node {
    pub fn new(endpoint: Endpoint, settings: &DatabaseSettings) -> Arc<Self> {
        let connector = Connector {
            endpoint: Arc::new(endpoint),
            catalog: Arc::new(Catalog::new(settings.statement_cache)),
            pooler: settings.pooler,
            statement_cache: settings.statement_cache,
            questions: Questions::default(),
            retirement: Mutex::default(),
        };
        let pool = Pool::builder(connector)
            .max_size(settings.pool_size)
            .queue_mode(QueueMode::Lifo)
            .build();
        Arc::new(Self {
            pool: pool.expect("only a pool with timeouts can fail to build"),
            permits: Arc::new(PoolPermits::new(settings.pool_size)),
            doubted: Notify::new(),
            heard: Mutex::default(),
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

    pub(super) fn questions(&self) -> &Questions {
        &self.pool.manager().questions
    }

    pub(super) fn last_heard(&self) -> Option<Instant> {
        *self.heard.lock()
    }

    /// Has a pooled connection stand in for the probe.
    pub(super) async fn ask_idle_connection(
        self: &Arc<Self>,
        patience: Duration,
    ) -> Option<Report> {
        if self.pool.status().available == 0
            || self.permits.are_taken()
            || self.is_in_test_transaction
        {
            return None;
        }
        let asking = async {
            let mut lease = self.lease(&PermitHolder::default()).await.ok()?;
            let report = lease.report(self.questions()).await.ok()?;
            lease.put_back();
            Some(report)
        };
        tokio::time::timeout(patience, asking)
            .await
            .inspect_err(|_| self.close_idle_connections())
            .ok()?
    }

    /// Whatever has silently dropped one link has probably dropped the others.
    pub(super) fn close_idle_connections(&self) {
        self.pool.retain(|_, _| false);
    }

    /// Breaks every connection, in use or not, and turns away those who wait for one.
    pub fn retire_connections(&self) {
        std::mem::take(&mut *self.pool.manager().retirement.lock()).cancel();
        self.close_idle_connections();
        self.forget_plans();
    }

    /// Waits for a connection. The caller bounds the wait.
    pub async fn lease(self: &Arc<Self>, holder: &PermitHolder) -> Result<Lease, ClusterError> {
        let retirement = self.pool.manager().retirement.lock().clone();
        let retired = || ClusterError::Connect {
            node: self.endpoint().to_string(),
            cause: "its role has changed".to_owned(),
        };
        retirement
            .run_until_cancelled(pin!(self.take_connection(holder)))
            .await
            .ok_or_else(retired)?
    }

    async fn take_connection(
        self: &Arc<Self>,
        holder: &PermitHolder,
    ) -> Result<Lease, ClusterError> {
        let mut wait = self.permits.are_taken().then(|| Wait::start(self));
        let mut permit = pin!(holder.permit(&self.permits));
        let permit = match poll_immediate(&mut permit).await {
            Some(permit) => permit,
            None => {
                wait.get_or_insert_with(|| Wait::start(self));
                permit.await
            }
        };
        let connection = self.pool.get().await.map_err(|error| match error {
            PoolError::Backend(error) => error,
            other => ClusterError::Connect {
                node: self.endpoint().to_string(),
                cause: other.to_string(),
            },
        })?;
        Ok(Lease::new(connection, self.clone(), permit))
    }

    /// Makes every connection prepare its statements again, after the schema has changed.
    pub fn forget_plans(&self) {
        self.pool.manager().catalog.forget();
    }
}

pub(super) struct Connector {
    pub endpoint: Arc<Endpoint>,
    pub pooler: bool,
    pub catalog: Arc<Catalog>,
    pub statement_cache: usize,
    questions: Questions,
    /// Ends the connections made since the node last changed role.
    retirement: Mutex<CancellationToken>,
}

impl Manager for Connector {
    type Type = PooledConnection;
    type Error = ClusterError;

    async fn create(&self) -> Result<PooledConnection, ClusterError> {
        let retirement = self.retirement.lock().clone();
        let connecting = async {
            // A pooler accepts no options at login, and gives each transaction a server anew.
            if self.pooler {
                return Ok(PooledConnection::new(log_in(&self.endpoint).await?, self, &retirement));
            }
            let login = log_in(&for_application(&self.endpoint).await?).await?;
            let mut connection = PooledConnection::new(login, self, &retirement);
            let failed = |cause| ClusterError::Connect { node: self.endpoint.to_string(), cause };
            connection.canceller.server_started =
                connection.report(&self.questions).await.map_err(failed)?.identity.started;
            Ok(connection)
        };
        // Unboxed, this rare and large future would be copied with every lease.
        Box::pin(connecting).await
    }

    async fn recycle(
        &self,
        connection: &mut PooledConnection,
        metrics: &Metrics,
    ) -> RecycleResult<ClusterError> {
        if !connection.wire.is_usable() || metrics.age() > CONNECTION_LIFETIME {
            return Err(RecycleError::message("closed or old"));
        }
        Ok(())
    }
}
