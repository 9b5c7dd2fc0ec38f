//! Bounds how many invocations run, and how many wait to.

use tokio::sync::{Semaphore, SemaphorePermit};

use super::{Code, Failure};

/// Enforces `max_concurrent` and `max_waiting`.
pub(crate) struct Admission {
    running: Semaphore,
    waiting: Semaphore,
    limits: (usize, usize),
}

impl Admission {
    pub fn new(running: usize, waiting: usize) -> Self {
        let limits = (running, waiting);
        Self { running: Semaphore::new(running), waiting: Semaphore::new(waiting), limits }
    }

    /// How many are running, and how many are waiting.
    pub fn occupancy(&self) -> (usize, usize) {
        let (running, waiting) = self.limits;
        (running - self.running.available_permits(), waiting - self.waiting.available_permits())
    }

    /// Waits for a permit to run, first come first served.
    pub async fn admit(&self) -> Result<SemaphorePermit<'_>, Failure> {
        if let Ok(permit) = self.running.try_acquire() {
            return Ok(permit);
        }
        let full =
            |_| Failure::new(Code::Overloaded, "max_concurrent and max_waiting are both reached");
        let _in_line = self.waiting.try_acquire().map_err(full)?;
        self.running.acquire().await.map_err(|closed| Failure::new(Code::ShuttingDown, closed))
    }
}
