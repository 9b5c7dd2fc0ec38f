//! Keeps invocations that each need two connections from deadlocking a full pool.
//!
//! An invocation needs one of a pool's permits for its first connection there, and each pool has
//! one permit fewer than connections. So if a pool is full, some holder has two connections, and
//! can finish.

use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::SeqCst};
use std::sync::{Arc, Weak};

use tokio::sync::{Mutex, Semaphore, SemaphorePermit, watch};

/// The permits of one pool.
pub(super) struct PoolPermits {
    free: Semaphore,
    count: usize,
    /// How many sessions are waiting for a connection.
    pub waiting: AtomicUsize,
    /// How many holders of this pool's permits are waiting for a permit of another pool.
    stalled: watch::Sender<usize>,
    /// One permit more than `count` is out. The next permit to be dropped is not freed.
    overdrawn: AtomicBool,
}

/// One permit, shared by all of an invocation's leases from the pool.
pub(super) struct PoolPermit(Arc<PoolPermits>);

/// The permits that one invocation holds, at most one for each pool.
#[derive(Default)]
pub struct PermitHolder(Mutex<Vec<Weak<PoolPermit>>>);

/// Counts a holder in a pool's `stalled` until it is dropped.
struct Stall(Arc<PoolPermits>);

impl PoolPermits {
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

    pub fn are_all_taken(&self) -> bool {
        self.free.available_permits() == 0
    }

    /// Breaks a deadlock between pools: once every holder of this pool is waiting for another pool,
    /// takes an extra permit for the spare connection.
    async fn overdraw(&self) {
        let is_due = |stalled: &usize| *stalled >= self.count && !self.overdrawn.swap(true, SeqCst);
        let _ = self.stalled.subscribe().wait_for(is_due).await;
    }
}

impl PermitHolder {
    /// Whether this invocation has a connection from a pool that others are waiting for.
    pub fn keeps_others_waiting(&self) -> bool {
        let is_wanted = |permit: Arc<PoolPermit>| permit.0.waiting.load(SeqCst) > 0;
        self.0.try_lock().is_ok_and(|held| held.iter().filter_map(Weak::upgrade).any(is_wanted))
    }

    pub(super) async fn permit(&self, permits: &Arc<PoolPermits>) -> Arc<PoolPermit> {
        let mut held = self.0.lock().await;
        held.retain(|permit| permit.strong_count() > 0);
        let own = || held.iter().filter_map(Weak::upgrade);
        if let Some(permit) = own().find(|permit| Arc::ptr_eq(&permit.0, permits)) {
            return permit;
        }
        if permits.free.try_acquire().map(SemaphorePermit::forget).is_err() {
            let stalls: Vec<_> = own().map(|permit| Stall::new(&permit.0)).collect();
            tokio::select! {
                biased;
                Ok(permit) = permits.free.acquire() => permit.forget(),
                () = permits.overdraw(), if !stalls.is_empty() => {}
            }
        }
        let permit = Arc::new(PoolPermit(permits.clone()));
        held.push(Arc::downgrade(&permit));
        permit
    }
}

impl Drop for PoolPermit {
    fn drop(&mut self) {
        if !self.0.overdrawn.swap(false, SeqCst) {
            self.0.free.add_permits(1);
        } else {
            // Wake any other holder that is waiting to overdraw.
            self.0.stalled.send_modify(|_| {});
        }
    }
}

impl Stall {
    fn new(permits: &Arc<PoolPermits>) -> Self {
        permits.stalled.send_modify(|stalled| *stalled += 1);
        Self(permits.clone())
    }
}

impl Drop for Stall {
    fn drop(&mut self) {
        self.0.stalled.send_modify(|stalled| *stalled -= 1);
    }
}
