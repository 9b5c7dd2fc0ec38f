//! Keeps invocations that each need two connections from deadlocking a full pool.
//!
//! An invocation needs a ticket of a pool for its first connection there, and each pool has one
//! ticket fewer than connections. So if a pool is full, some holder has two, and can finish.

use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::SeqCst};
use std::sync::{Arc, Weak};

use tokio::sync::{Mutex, Semaphore, SemaphorePermit, watch};

pub(super) struct Tickets {
    free: Semaphore,
    count: usize,
    /// How many sessions are waiting for a connection.
    pub waiting: AtomicUsize,
    /// How many of its holders are waiting for a ticket of another pool.
    stalled: watch::Sender<usize>,
    /// One ticket too many is out. The next that comes back makes up for it.
    overdrawn: AtomicBool,
}

pub(super) struct Ticket(Arc<Tickets>);

/// An invocation, as the pools see it.
#[derive(Default)]
pub struct Holder(Mutex<Vec<Weak<Ticket>>>);

/// Counts a holder as stalled for as long as it lasts.
struct Stall(Arc<Tickets>);

impl Tickets {
    pub fn new(pool_size: usize) -> Self {
        let count = pool_size.saturating_sub(1).max(1);
        Self {
            free: Semaphore::new(count),
            count,
            waiting: 0.into(),
            stalled: watch::Sender::new(0),
            overdrawn: false.into(),
        }
    }

    pub fn are_taken(&self) -> bool {
        self.free.available_permits() == 0
    }

    /// Waits until two pools' holders may all be waiting for one another, and then takes the reserve.
    async fn overdraw(&self) {
        let is_due = |stalled: &usize| *stalled >= self.count && !self.overdrawn.swap(true, SeqCst);
        let _ = self.stalled.subscribe().wait_for(is_due).await;
    }
}

impl Holder {
    /// Whether it has a connection of a pool that others are waiting for.
    pub fn keeps_others_waiting(&self) -> bool {
        let is_wanted = |ticket: Arc<Ticket>| ticket.0.waiting.load(SeqCst) > 0;
        self.0.try_lock().is_ok_and(|held| held.iter().filter_map(Weak::upgrade).any(is_wanted))
    }

    pub(super) async fn ticket(&self, tickets: &Arc<Tickets>) -> Arc<Ticket> {
        let mut held = self.0.lock().await;
        held.retain(|ticket| ticket.strong_count() > 0);
        let own = || held.iter().filter_map(Weak::upgrade);
        if let Some(ticket) = own().find(|ticket| Arc::ptr_eq(&ticket.0, tickets)) {
            return ticket;
        }
        if tickets.free.try_acquire().map(SemaphorePermit::forget).is_err() {
            let stalls: Vec<_> = own().map(|ticket| Stall::new(&ticket.0)).collect();
            tokio::select! {
                biased;
                Ok(permit) = tickets.free.acquire() => permit.forget(),
                () = tickets.overdraw(), if !stalls.is_empty() => {}
            }
        }
        let ticket = Arc::new(Ticket(tickets.clone()));
        held.push(Arc::downgrade(&ticket));
        ticket
    }
}

impl Drop for Ticket {
    fn drop(&mut self) {
        if !self.0.overdrawn.swap(false, SeqCst) {
            self.0.free.add_permits(1);
        } else {
            // Somebody may be waiting to overdraw in turn.
            self.0.stalled.send_modify(|_| {});
        }
    }
}

impl Stall {
    fn new(tickets: &Arc<Tickets>) -> Self {
        tickets.stalled.send_modify(|stalled| *stalled += 1);
        Self(tickets.clone())
    }
}

impl Drop for Stall {
    fn drop(&mut self) {
        self.0.stalled.send_modify(|stalled| *stalled -= 1);
    }
}
