//! Hands a connection to its next borrower with an unawaited COMMIT still unsent, so that the COMMIT
//! and that borrower's first batch travel in one write.
//!
//! Such a connection is still in its transaction, so it is parked here and never enters the pool.
//! It stays only while the pool has other borrowers, and for a few milliseconds at most. Then its
//! COMMIT is sent alone.

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::{Duration, Instant};

use deadpool::managed::Object;
use parking_lot::Mutex;

use super::connection::Connector;
use super::node::Node;

/// A sweep runs this often, and ends the transactions that have been parked for this long.
const SWEEP_INTERVAL: Duration = Duration::from_millis(2);

/// The parked connections of one node.
#[derive(Default)]
pub(super) struct Handover(Mutex<Parking>);

#[derive(Default)]
struct Parking {
    /// Oldest first.
    parked: VecDeque<(Instant, Object<Connector>)>,
    /// How many sessions have a connection of this node, or wait for one.
    borrowers: usize,
    is_sweeping: bool,
}

/// Counts a session among a node's borrowers. The last to leave sends every parked COMMIT, so a
/// host that has finished its work owes none.
pub(super) struct Borrowing(Arc<Node>);

impl Borrowing {
    pub fn start(node: &Arc<Node>) -> Self {
        node.handover.0.lock().borrowers += 1;
        Self(node.clone())
    }

    /// Parks a connection that owes a COMMIT.
    pub fn park(&self, connection: Object<Connector>) {
        let mut parking = self.0.handover.0.lock();
        parking.parked.push_back((Instant::now(), connection));
        // A lone borrower sends the COMMIT as it leaves, and needs no timer.
        if parking.borrowers > 1 && !std::mem::replace(&mut parking.is_sweeping, true) {
            drop(parking);
            tokio::spawn(sweep(self.0.clone()));
        }
    }
}

impl Drop for Borrowing {
    fn drop(&mut self) {
        let mut parking = self.0.handover.0.lock();
        parking.borrowers -= 1;
        let has_leftovers = parking.borrowers == 0 && !parking.parked.is_empty();
        drop(parking);
        if has_leftovers {
            self.0.handover.send_commits(Duration::ZERO);
        }
    }
}

impl Handover {
    /// The connection that has been parked for longest.
    pub fn take(&self) -> Option<Object<Connector>> {
        self.0.lock().parked.pop_front().map(|(_, connection)| connection)
    }

    /// Sends the COMMIT of each connection that has been parked for `age`, and returns those
    /// connections to the pool.
    pub fn send_commits(&self, age: Duration) {
        let is_due = |(since, _): &mut (Instant, _)| since.elapsed() >= age;
        let next = || self.0.lock().parked.pop_front_if(is_due);
        while let Some((_, mut connection)) = next() {
            connection.wire.send_commit();
        }
    }
}

async fn sweep(node: Arc<Node>) {
    loop {
        tokio::time::sleep(SWEEP_INTERVAL).await;
        node.handover.send_commits(SWEEP_INTERVAL);
        let mut parking = node.handover.0.lock();
        if parking.parked.is_empty() {
            parking.is_sweeping = false;
            return;
        }
    }
}
