//! One instance's share of the pool, and how that share grows.

use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, OnceLock, Weak};
use std::time::Duration;

use super::{Dropped, Event, InstancePool, Waiting};
use crate::runtime::App;

/// While growth waits, one more instance gets to use the reserve each time that this has passed.
const PATIENCE: Duration = Duration::from_millis(250);

/// One instance's share of the pool, which it gives back when dropped.
pub(in crate::runtime) struct Place {
    pub app: Arc<App>,
    pool: Weak<InstancePool>,
    /// What the pool counts for the instance.
    pub(super) bytes: AtomicUsize,
    /// Whether it may grow into the room that is reserved for others.
    pub(super) has_reserve: AtomicBool,
    reason: OnceLock<Dropped>,
}

impl Place {
    pub(super) fn new(app: Arc<App>, pool: Weak<InstancePool>) -> Self {
        let bytes = app.loaded.bytes.into();
        Self { bytes, app, pool, has_reserve: false.into(), reason: OnceLock::new() }
    }

    /// For the instance that loads an app, which must not wait for those that serve.
    pub fn outside_pool(app: Arc<App>) -> Self {
        Self::new(app, Weak::new())
    }

    /// Says why the instance is about to be dropped. Without this, its invocation has failed.
    pub fn set_reason(&self, reason: Dropped) {
        let _ = self.reason.set(reason);
    }

    /// Waits until the pool has room for the instance to have this much memory.
    pub(super) async fn grow_to(&self, bytes: usize) -> wasmtime::Result<()> {
        if bytes > self.bytes.load(Relaxed)
            && let Some(pool) = self.pool.upgrade()
            && pool.try_grow(self, bytes).is_none()
        {
            Box::pin(pool.wait_to_grow(self, bytes)).await?;
        }
        Ok(())
    }
}

impl Drop for Place {
    fn drop(&mut self) {
        let Some(pool) = self.pool.upgrade() else { return };
        let reason = self.reason.take().unwrap_or(Dropped::Failed);
        self.app.report_not_kept(reason);
        let mut state = pool.state.lock();
        state.charge(*self.bytes.get_mut(), 0);
        state.instances -= 1;
        state.count(&self.app, Event::Dropped(reason));
        pool.freed.notify_waiters();
    }
}

impl InstancePool {
    async fn wait_to_grow(&self, place: &Place, bytes: usize) -> wasmtime::Result<()> {
        let _counted = Waiting::new(self, |state| &mut state.growing);
        loop {
            let patience = async {
                let _first = self.reserve_line.lock().await;
                tokio::time::sleep(PATIENCE).await;
            };
            tokio::select! {
                biased;
                () = self.wait_until(|| self.try_grow(place, bytes)) => return Ok(()),
                () = patience => {}
            }
            let (state, had_reserve) = (self.state.lock(), place.has_reserve.swap(true, Relaxed));
            let is_stuck = had_reserve && state.growing == state.instances;
            wasmtime::ensure!(!is_stuck, "max_memory is full, and every instance waits for more");
        }
    }

    fn try_grow(&self, place: &Place, bytes: usize) -> Option<()> {
        loop {
            let (mut state, held) = (self.state.lock(), place.bytes.load(Relaxed));
            let fits = || state.bytes - held + bytes <= state.max_bytes;
            if state.has_room(&place.app, held) || place.has_reserve.load(Relaxed) && fits() {
                state.charge(held, bytes);
                place.bytes.store(bytes, Relaxed);
                return Some(());
            }
            let oldest = state.idle.pop_front()?;
            drop(state);
            oldest.end(Dropped::Evicted);
        }
    }
}
