//! The instances that wait for another invocation, under `reuse`.

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::{Duration, Instant};

use parking_lot::Mutex;

use super::{Guest, Program};
use crate::config::ComponentConfig;

/// An instance is dropped after this long, which frees the memory that a burst of load took.
const MAX_IDLE_TIME: Duration = Duration::from_secs(60);

/// The reusable instances of all components, longest idle first.
#[derive(Default)]
pub(crate) struct IdleInstances(Mutex<VecDeque<IdleInstance>>);

struct IdleInstance {
    guest: Box<Guest>,
    tenant: Option<Arc<str>>,
    since: Instant,
}

impl IdleInstances {
    /// Takes an instance that has served only this program, config and tenant.
    pub fn take(
        &self,
        program: &Arc<Program>,
        config: &Arc<ComponentConfig>,
        tenant: Option<&str>,
    ) -> Option<Box<Guest>> {
        let mut idle = self.0.lock();
        let fits = |idle: &IdleInstance| {
            Arc::ptr_eq(&idle.guest.program, program)
                && Arc::ptr_eq(&idle.guest.config, config)
                && idle.tenant.as_deref() == tenant
        };
        let index = idle.iter().rposition(fits)?;
        idle.remove(index).map(|idle| idle.guest)
    }

    pub fn put(&self, guest: Box<Guest>, tenant: Option<Arc<str>>) {
        self.0.lock().push_back(IdleInstance { guest, tenant, since: Instant::now() });
    }

    /// Drops instances as they pass `MAX_IDLE_TIME`. Never returns.
    pub async fn expire(&self) {
        loop {
            tokio::time::sleep(MAX_IDLE_TIME / 4).await;
            self.0.lock().retain(|idle| idle.since.elapsed() < MAX_IDLE_TIME);
        }
    }

    /// Drops the oldest instances until `max` are left. Their slots in the engine's pool are free
    /// once this returns.
    pub fn shrink_to(&self, max: impl FnOnce() -> usize) {
        let mut idle = self.0.lock();
        // `max` is called under the lock, so that racing callers each count the others.
        let excess = idle.len().saturating_sub(max());
        idle.drain(..excess);
    }
}
