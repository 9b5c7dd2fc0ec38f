//! Lets a response that flows outlive the invocation's timeout, while its transactions may not.

use std::time::Duration;

use parking_lot::Mutex;
use tokio::time::{Instant, sleep_until};

#[derive(Default)]
pub struct StreamDeadline(Mutex<State>);

#[derive(Default)]
struct State {
    has_begun: bool,
    /// How many sessions have had a call under way or a transaction open since before that.
    busy_from_start: usize,
    /// When each of the others became so.
    busy_since: Vec<Instant>,
}

/// A session is busy for as long as this lasts.
pub(crate) struct Busy<'a>(&'a StreamDeadline, Option<Instant>);

impl StreamDeadline {
    pub(crate) fn begin(&self) {
        self.0.lock().has_begun = true;
    }

    pub fn has_begun(&self) -> bool {
        self.0.lock().has_begun
    }

    pub(crate) fn hold_up(&self) -> Busy<'_> {
        let mut state = self.0.lock();
        let since = state.has_begun.then(Instant::now);
        match since {
            Some(since) => state.busy_since.push(since),
            None => state.busy_from_start += 1,
        }
        Busy(self, since)
    }

    /// Waits for the deadline, and returns the limit that has passed.
    pub async fn passed(&self, timeout: Duration, stream_timeout: Duration) -> Duration {
        let started = Instant::now();
        let (mut next, last) = (started + timeout, started + stream_timeout.max(timeout));
        loop {
            sleep_until(next.min(last)).await;
            let (state, now) = (self.0.lock(), Instant::now());
            let is_bound = !state.has_begun || state.busy_from_start > 0;
            next = if is_bound { started } else { *state.busy_since.first().unwrap_or(&now) }
                + timeout;
            if next <= now {
                return timeout;
            } else if last <= now {
                return last - started;
            }
        }
    }
}

impl Drop for Busy<'_> {
    fn drop(&mut self) {
        let mut state = self.0.0.lock();
        match state.busy_since.iter().position(|since| Some(*since) == self.1) {
            Some(index) => _ = state.busy_since.remove(index),
            None => state.busy_from_start -= 1,
        }
    }
}
