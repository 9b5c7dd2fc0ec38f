//! Borrows a connection from a node's pool, and returns it.

use std::ops::{Deref, DerefMut};
use std::pin::pin;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use deadpool::managed::{Object, PoolError};
use futures_util::future::poll_immediate;

use super::connection::{CONNECTION_LIFETIME, Connector};
use super::handover::Borrowing;
use super::node::Node;
use super::permits::PoolPermit;
use super::report::Report;
use super::{Borrower, ClusterError, PermitHolder, PooledConnection};

/// What a connection's server can do.
#[derive(Clone, Copy, Default)]
pub struct Capabilities {
    pub is_standby: bool,
    pub hides_commit_position: bool,
}

/// A borrowed connection. Dropping it closes the connection; only `release` returns it to the pool.
pub struct Lease {
    connection: Option<Object<Connector>>,
    pub node: Arc<Node>,
    pub capabilities: Capabilities,
    is_reused: bool,
    taken_at: Instant,
    borrowing: Borrowing,
    _permit: Arc<PoolPermit>,
}

impl Lease {
    /// Whether the connection has been idle in the pool, where it may have died unnoticed.
    pub fn is_reused(&self) -> bool {
        self.is_reused
    }

    /// Returns the connection to the pool. `last_borrower` is `None` if the connection was reset.
    pub fn release(mut self, last_borrower: Option<Borrower>) {
        self.last_borrower = last_borrower;
        self.put_back();
    }

    /// Commits the open transaction without waiting for the answer, and gives the connection up. The
    /// COMMIT must be one that can have no effect. If it fails, the log names `invocation`.
    pub fn commit_and_release(mut self, last_borrower: Option<Borrower>, invocation: Arc<str>) {
        self.last_borrower = last_borrower;
        self.wire.owe_commit(invocation);
        // The link may have died since the last statement, and nothing waits to find that out.
        self.note_alive(self.taken_at);
        // Only the pool replaces an old connection, or serves a session that has found none parked.
        let may_park = |connection: &mut Object<_>| {
            Object::metrics(connection).age() < CONNECTION_LIFETIME
                && self.node.pool.status().waiting == 0
        };
        match self.connection.take_if(may_park) {
            Some(connection) => self.borrowing.park(connection),
            None => self.send_commit_and_return(),
        }
    }

    /// Returns the connection to the pool, with its last borrower unchanged.
    pub(super) fn put_back(mut self) {
        self.note_alive(Instant::now());
        self.send_commit_and_return();
    }

    fn send_commit_and_return(mut self) {
        self.wire.send_commit();
        self.connection = None;
    }

    fn note_alive(&mut self, at: Instant) {
        self.idle_since = at;
        let mut returned_at = self.node.returned_at.lock();
        *returned_at = returned_at.max(Some(at));
    }
}

impl Deref for Lease {
    type Target = PooledConnection;

    fn deref(&self) -> &PooledConnection {
        self.connection.as_ref().expect("a lease keeps its connection until it ends")
    }
}

impl DerefMut for Lease {
    fn deref_mut(&mut self) -> &mut PooledConnection {
        self.connection.as_mut().expect("a lease keeps its connection until it ends")
    }
}

impl Drop for Lease {
    fn drop(&mut self) {
        if let Some(connection) = self.connection.take() {
            Object::take(connection).wire.send_commit();
        }
    }
}

impl Node {
    /// Waits for a pooled connection. The caller must time the wait out.
    pub(super) async fn lease(
        self: &Arc<Self>,
        holder: &PermitHolder,
    ) -> Result<Lease, ClusterError> {
        let retirement = self.pool.manager().retirement.lock().clone();
        let retired = || ClusterError::connect(self.endpoint(), "its role has changed");
        retirement
            .run_until_cancelled(pin!(self.take_connection(holder)))
            .await
            .ok_or_else(retired)?
    }

    async fn take_connection(
        self: &Arc<Self>,
        holder: &PermitHolder,
    ) -> Result<Lease, ClusterError> {
        let borrowing = Borrowing::start(self);
        let mut wait = self.permits.are_all_taken().then(|| Wait::start(self));
        let mut permit = pin!(holder.permit(&self.permits));
        let permit = match poll_immediate(&mut permit).await {
            Some(permit) => permit,
            None => {
                wait.get_or_insert_with(|| Wait::start(self));
                permit.await
            }
        };
        let (connection, was_parked) = match self.handover.take() {
            Some(parked) => (parked, true),
            None => {
                let pooled = self.pool.get().await.map_err(|error| match error {
                    PoolError::Backend(error) => error,
                    other => ClusterError::connect(self.endpoint(), other),
                })?;
                (pooled, false)
            }
        };
        Ok(Lease {
            is_reused: was_parked || Object::metrics(&connection).recycle_count > 0,
            connection: Some(connection),
            taken_at: Instant::now(),
            node: self.clone(),
            capabilities: Capabilities::default(),
            borrowing,
            _permit: permit,
        })
    }

    /// Probes the server on an idle pooled connection, for when the probe's own connection fails.
    pub(super) async fn ask_idle_connection(
        self: &Arc<Self>,
        time_limit: Duration,
    ) -> Option<Report> {
        let is_busy = self.pool.status().available == 0 || self.permits.are_all_taken();
        if is_busy || self.is_in_test_transaction {
            return None;
        }
        let asking = async {
            let mut lease = self.lease(&PermitHolder::default()).await.ok()?;
            let report = lease.report(self.probe_query()).await.ok()?;
            lease.put_back();
            Some(report)
        };
        tokio::time::timeout(time_limit, asking)
            .await
            .inspect_err(|_| self.close_idle_connections())
            .ok()?
    }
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
