//! One PostgreSQL server and the pool of connections to it.

use std::pin::pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::{Duration, Instant};

use deadpool::managed::{
    Manager, Metrics, Pool, PoolError, QueueMode, RecycleError, RecycleResult,
};
use parking_lot::Mutex;
use tokio_util::sync::CancellationToken;

use super::connect::log_in;
use super::tickets::Tickets;
use super::{ClusterError, Connection, DatabaseSettings, Endpoint, Holder, Lease, for_application};
use crate::wire::Catalog;

/// Bounds what a server process can pile up.
const CONNECTION_LIFETIME: Duration = Duration::from_secs(3600);

pub(crate) struct Node {
    pool: Pool<Connector>,
    tickets: Arc<Tickets>,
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
            endpoint: Arc::new(endpoint),
            catalog: Arc::new(Catalog::new(settings.statement_cache)),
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
            tickets: Arc::new(Tickets::new(settings.pool_size)),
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

    /// Breaks every connection, in use or not, and turns away those who wait for one.
    pub fn retire_connections(&self) {
        std::mem::take(&mut *self.pool.manager().retirement.lock()).cancel();
        self.pool.retain(|_, _| false);
        self.forget_plans();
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
        let _wait = self.tickets.are_taken().then(|| Wait(self, Instant::now()));
        let ticket = holder.ticket(&self.tickets).await;
        let connection = self.pool.get().await.map_err(|error| match error {
            PoolError::Backend(error) => error,
            other => ClusterError::Connect {
                node: self.endpoint().to_string(),
                cause: other.to_string(),
            },
        })?;
        Ok(Lease::new(connection, self.clone(), ticket))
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
            if self.pooler {
                log_in(&self.endpoint).await
            } else {
                log_in(&for_application(&self.endpoint).await?).await
            }
        };
        // Unboxed, this rare and large future would be copied with every lease.
        let login = Box::pin(connecting).await?;
        Ok(Connection::new(login, self, &retirement))
    }

    async fn recycle(
        &self,
        connection: &mut Connection,
        metrics: &Metrics,
    ) -> RecycleResult<ClusterError> {
        if !connection.wire.is_usable() || metrics.age() > CONNECTION_LIFETIME {
            return Err(RecycleError::message("closed or old"));
        }
        Ok(())
    }
}
