//! The instances that wait for another invocation, under `reuse`.

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::{Duration, Instant};

use parking_lot::Mutex;

use super::{Guest, Program};
use crate::config::ComponentConfig;

/// What a burst has left is given back once the load has been lower for this long.
const MAX_IDLE_TIME: Duration = Duration::from_secs(60);

/// Longest idle first.
#[derive(Default)]
pub(crate) struct Kept(Mutex<VecDeque<Idle>>);

struct Idle {
    guest: Box<Guest>,
    tenant: Option<Arc<str>>,
    since: Instant,
}

impl Kept {
    /// One that has served only this version, under this config, for this tenant.
    pub fn take(
        &self,
        program: &Arc<Program>,
        config: &Arc<ComponentConfig>,
        tenant: Option<&str>,
    ) -> Option<Box<Guest>> {
        let mut idle = self.0.lock();
        let fits = |idle: &Idle| {
            Arc::ptr_eq(&idle.guest.program, program)
                && Arc::ptr_eq(&idle.guest.config, config)
                && idle.tenant.as_deref() == tenant
        };
        let index = idle.iter().rposition(fits)?;
        idle.remove(index).map(|idle| idle.guest)
    }

    pub fn keep(&self, guest: Box<Guest>, tenant: Option<Arc<str>>) {
        self.0.lock().push_back(Idle { guest, tenant, since: Instant::now() });
    }

    /// Drops those that have been idle for long. It never ends by itself.
    pub async fn expire(&self) {
        loop {
            tokio::time::sleep(MAX_IDLE_TIME / 4).await;
            self.0.lock().retain(|idle| idle.since.elapsed() < MAX_IDLE_TIME);
        }
    }

    /// Drops the longest idle until `most` are left. The engine has room for them once this returns.
    pub fn keep_at_most(&self, most: impl FnOnce() -> usize) {
        let mut idle = self.0.lock();
        // Asked under the lock, so that racing callers each count the others.
        let excess = idle.len().saturating_sub(most());
        idle.drain(..excess);
    }
}
