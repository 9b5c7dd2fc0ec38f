//! The use of one pooled connection.

use std::ops::{Deref, DerefMut};
use std::sync::Arc;
use std::time::Instant;

use deadpool::managed::Object;

use super::node::{Connector, Node};
use super::permits::PoolPermit;
use super::{Borrower, PooledConnection};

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
    _permit: Arc<PoolPermit>,
}

impl Lease {
    pub(super) fn new(
        connection: Object<Connector>,
        node: Arc<Node>,
        permit: Arc<PoolPermit>,
    ) -> Self {
        Self {
            connection: Some(connection),
            node,
            capabilities: Capabilities::default(),
            _permit: permit,
        }
    }

    /// Whether it has been in the pool, where it may have died unnoticed.
    pub fn is_reused(&self) -> bool {
        self.connection
            .as_ref()
            .is_some_and(|connection| Object::metrics(connection).recycle_count > 0)
    }

    /// Returns it to the pool. `last_borrower` is `None` if it has been reset.
    pub fn release(mut self, last_borrower: Option<Borrower>) {
        self.last_borrower = last_borrower;
        self.put_back();
    }

    /// Returns it as it was taken.
    pub(super) fn put_back(mut self) {
        self.idle_since = Instant::now();
        *self.node.heard.lock() = Some(self.idle_since);
        self.connection = None;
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
        drop(self.connection.take().map(Object::take));
    }
}
