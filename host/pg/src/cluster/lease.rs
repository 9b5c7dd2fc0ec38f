//! The use of one pooled connection.

use std::ops::{Deref, DerefMut};
use std::sync::Arc;
use std::time::Instant;

use deadpool::managed::Object;

use super::node::{Connector, Node};
use super::tickets::Ticket;
use super::{Borrower, Connection};

/// What a connection's server can do.
#[derive(Clone, Copy, Default)]
pub struct Abilities {
    pub is_standby: bool,
    pub hides_commit_position: bool,
}

/// A borrowed connection. Dropping it closes the connection; only `release` returns it to the pool.
pub struct Lease {
    connection: Option<Object<Connector>>,
    pub node: Arc<Node>,
    pub abilities: Abilities,
    _ticket: Arc<Ticket>,
}

impl Lease {
    pub(super) fn new(connection: Object<Connector>, node: Arc<Node>, ticket: Arc<Ticket>) -> Self {
        Self {
            connection: Some(connection),
            node,
            abilities: Abilities::default(),
            _ticket: ticket,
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
    type Target = Connection;

    fn deref(&self) -> &Connection {
        self.connection.as_ref().expect("a lease keeps its connection until it ends")
    }
}

impl DerefMut for Lease {
    fn deref_mut(&mut self) -> &mut Connection {
        self.connection.as_mut().expect("a lease keeps its connection until it ends")
    }
}

impl Drop for Lease {
    fn drop(&mut self) {
        drop(self.connection.take().map(Object::take));
    }
}
