//! One PostgreSQL server and the pool of connections to it.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::Duration;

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
        })
    }

    pub fn endpoint(&self) -> &Endpoint {
        &self.pool.manager().endpoint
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
        retirement.run_until_cancelled(self.take_connection(holder)).await.ok_or_else(retired)?
    }

    async fn take_connection(self: &Arc<Self>, holder: &Holder) -> Result<Lease, ClusterError> {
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
        // A pooler accepts no options at login.
        let endpoint = if self.pooler {
            self.endpoint.clone()
        } else {
            for_application(&self.endpoint).await?
        };
        let link = connect_until(&endpoint, &retirement).await?;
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
