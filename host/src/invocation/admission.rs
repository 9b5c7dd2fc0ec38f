//! Bounds how many invocations run, and how many wait to.

use std::time::Duration;

use tokio::sync::{Semaphore, SemaphorePermit};

use super::{Code, Failure};

pub(crate) struct Admission {
    running: Semaphore,
    waiting: Semaphore,
    limits: (usize, usize),
}

impl Admission {
    pub fn new(running: usize, waiting: usize) -> Self {
        Self {
            running: Semaphore::new(running),
            waiting: Semaphore::new(waiting),
            limits: (running, waiting),
        }
    }

    /// How many are running, and how many are waiting.
    pub fn occupancy(&self) -> (usize, usize) {
        (
            self.limits.0 - self.running.available_permits(),
            self.limits.1 - self.waiting.available_permits(),
        )
    }

    /// How many more could run.
    pub fn free_places(&self) -> usize {
        self.running.available_permits()
    }

    /// A place to run in, first come first served.
    pub async fn admit(&self, patience: Duration) -> Result<SemaphorePermit<'_>, Failure> {
        if let Ok(place) = self.running.try_acquire() {
            return Ok(place);
        }
        let full =
            |_| Failure::new(Code::Overloaded, "max_concurrent and max_waiting are both reached");
        let _in_line = self.waiting.try_acquire().map_err(full)?;
        let place =
            tokio::time::timeout(patience, self.running.acquire()).await.ok().and_then(Result::ok);
        place.ok_or_else(|| {
            Failure::new(Code::Overloaded, "no place to run came free within the timeout")
        })
    }
}
