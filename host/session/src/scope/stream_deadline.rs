//! The invocation's deadline, which a streamed response may outlive while its transactions may not.

use std::time::Duration;

use parking_lot::Mutex;
use tokio::time::{Instant, sleep_until};

/// Until the response streams, the whole invocation has `timeout`. From then on it has
/// `stream_timeout`, and each busy spell of a session has a `timeout` of its own.
#[derive(Default)]
pub struct StreamDeadline(Mutex<State>);

#[derive(Default)]
struct State {
    is_streaming: bool,
    /// How many sessions have been busy since before the response began to stream.
    busy_from_start: usize,
    /// When each of the other busy sessions became busy, earliest first.
    busy_since: Vec<Instant>,
}

/// A session counts as busy until this is dropped.
pub(crate) struct Busy<'a>(&'a StreamDeadline, Option<Instant>);

impl StreamDeadline {
    pub(crate) fn start_streaming(&self) {
        self.0.lock().is_streaming = true;
    }

    pub(crate) fn is_streaming(&self) -> bool {
        self.0.lock().is_streaming
    }

    pub(crate) fn mark_busy(&self) -> Busy<'_> {
        let mut state = self.0.lock();
        let since = state.is_streaming.then(Instant::now);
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
            let is_bound = !state.is_streaming || state.busy_from_start > 0;
            let since = if is_bound { started } else { *state.busy_since.first().unwrap_or(&now) };
            next = since + timeout;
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
