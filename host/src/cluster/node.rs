//! One PostgreSQL server and the pool of connections to it.

use std::pin::pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::{Duration, Instant};

use deadpool::managed::{
    Manager, Metrics, Pool, PoolError, QueueMode, RecycleError, RecycleResult,
};
use parking_lot::Mutex;
use tokio::sync::Semaphore;
use tokio_util::sync::CancellationToken;

use super::connect::connect_until;
use super::{ClusterError, Connection, DatabaseSettings, Endpoint, Holder, Lease, for_application};

/// Bounds what a server process and the driver's type cache can pile up.
const CONNECTION_LIFETIME: Duration = Duration::from_secs(3600);

pub(crate) struct Node {
    pool: Pool<Connector>,
    /// One fewer than the pool holds, so that some invocation can always get a second connection.
    first_connections: Arc<Semaphore>,
    plan_generation: AtomicU64,
    waits: AtomicU64,
    waited_micros: AtomicU64,
}

/// A pool's use now, and its waits so far.
pub(crate) struct PoolUse {
    pub limit: usize,
    pub idle: usize,
    pub busy: usize,
    pub waits: u64,
    pub waited: Duration,
}

/// Counts a wait for a connection when it ends, in whatever way.
struct Wait<'a>(&'a Node, Instant);

impl Drop for Wait<'_> {
    fn drop(&mut self) {
        self.0.waits.fetch_add(1, Relaxed);
        self.0.waited_micros.fetch_add(self.1.elapsed().as_micros() as u64, Relaxed);
    }
}

impl Node {
    pub fn new(endpoint: Endpoint, settings: &DatabaseSettings) -> Arc<Self> {
        let connector = Connector {
            endpoint,
            pooler: settings.pooler,
            statement_cache: settings.statement_cache,
            retirement: Mutex::default(),
        };
        let pool = Pool::builder(connector)
            .max_size(settings.pool_size)
            .queue_mode(QueueMode::Lifo)
            .build();
        Arc::new(Self {
            pool: pool.expect("only a pool with timeouts can fail to build"),
            first_connections: Semaphore::new(settings.pool_size.saturating_sub(1).max(1)).into(),
            plan_generation: AtomicU64::new(0),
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

    /// Whether a pooler stands between the host and the server.
    pub fn is_pooler(&self) -> bool {
        self.pool.manager().pooler
    }

    /// Breaks every connection, in use or not, and turns away those who wait for one.
    pub fn retire_connections(&self) {
        std::mem::take(&mut *self.pool.manager().retirement.lock()).cancel();
        self.pool.retain(|_, _| false);
    }

    /// Waits for a connection. The caller bounds the wait.
    pub async fn lease(self: &Arc<Self>, holder: &Holder) -> Result<Lease, ClusterError> {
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

    async fn take_connection(self: &Arc<Self>, holder: &Holder) -> Result<Lease, ClusterError> {
        let _wait =
            (self.first_connections.available_permits() == 0).then(|| Wait(self, Instant::now()));
        let ticket = holder.ticket(&self.first_connections).await;
        let mut connection = self.pool.get().await.map_err(|error| match error {
            PoolError::Backend(error) => error,
            other => ClusterError::Connect {
                node: self.endpoint().to_string(),
                cause: other.to_string(),
            },
        })?;
        let generation = self.plan_generation.load(Relaxed);
        if connection.plan_generation != generation {
            connection.plan_generation = generation;
            connection.forget_statements();
        }
        Ok(Lease::new(connection, self.clone(), ticket))
    }

    /// Makes every connection prepare its statements again, after the schema has changed.
    pub fn forget_plans(&self) {
        self.plan_generation.fetch_add(1, Relaxed);
    }
}

pub(super) struct Connector {
    endpoint: Endpoint,
    pooler: bool,
    statement_cache: usize,
    /// Ends the connections made since the node last changed role.
    retirement: Mutex<CancellationToken>,
}

impl Manager for Connector {
    type Type = Connection;
    type Error = ClusterError;

    async fn create(&self) -> Result<Connection, ClusterError> {
        let retirement = self.retirement.lock().clone();
        let connecting = async {
            // A pooler accepts no options at login.
            let endpoint = if self.pooler {
                self.endpoint.clone()
            } else {
                for_application(&self.endpoint).await?
            };
            connect_until(&endpoint, &retirement).await
        };
        // Unboxed, this rare and large future would be copied with every lease.
        let link = Box::pin(connecting).await?;
        Ok(Connection::new(link, self.statement_cache))
    }

    async fn recycle(
        &self,
        connection: &mut Connection,
        metrics: &Metrics,
    ) -> RecycleResult<ClusterError> {
        if connection.client().is_closed() || metrics.age() > CONNECTION_LIFETIME {
            return Err(RecycleError::message("closed or old"));
        }
        Ok(())
    }
}
