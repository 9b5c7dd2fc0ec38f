//! The use of one pooled connection.

use std::ops::{Deref, DerefMut};
use std::sync::{Arc, Weak};

use deadpool::managed::Object;
use tokio::sync::{Mutex, OwnedSemaphorePermit, Semaphore};

use super::node::{Connector, Node};
use super::{Connection, Residue};

type Ticket = Option<OwnedSemaphorePermit>;

/// An invocation, as the pools see it.
///
/// Its first connection needs a ticket, and there are fewer tickets than connections. So if a pool
/// is full, some holder has two connections, and can finish.
#[derive(Default)]
pub(crate) struct Holder(Mutex<Weak<Ticket>>);

impl Holder {
    pub(super) async fn ticket(&self, tickets: &Arc<Semaphore>) -> Arc<Ticket> {
        let mut held = self.0.lock().await;
        if let Some(ticket) = held.upgrade() {
            return ticket;
        }
        let ticket = Arc::new(tickets.clone().acquire_owned().await.ok());
        *held = Arc::downgrade(&ticket);
        ticket
    }
}

/// A borrowed connection. Dropping it closes the connection; only `release` returns it to the pool.
pub(crate) struct Lease {
    connection: Option<Object<Connector>>,
    pub node: Arc<Node>,
    _ticket: Arc<Ticket>,
}

impl Lease {
    pub(super) fn new(connection: Object<Connector>, node: Arc<Node>, ticket: Arc<Ticket>) -> Self {
        Self { connection: Some(connection), node, _ticket: ticket }
    }

    /// Returns a connection that has no open transaction, if it is fit for another borrower.
    pub fn release(mut self) {
        if matches!(self.residue, Residue::Clean | Residue::Inert(_)) {
            self.connection = None;
        }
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
