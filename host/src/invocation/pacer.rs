//! Starts no more of a component's invocations than the CPU has time for.
//!
//! Large instances that only take turns on the CPU crowd each other out of its caches, and each
//! needs its memory. So a new invocation has the lowest priority: it starts when a core has nothing
//! else to do. While the CPU is the limit it then waits, and finds a warm instance. While the
//! others wait for I/O it starts at once.

use std::future::poll_fn;
use std::pin::Pin;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::time::{Duration, Instant};

use tokio::sync::{Mutex, Notify};

use crate::runtime::Yields;

/// An invocation that has computed for this long holds up no others, as it may never end.
const MAX_COUNTED_TIME: Duration = Duration::from_millis(200);

#[derive(Default)]
pub(super) struct Pacer {
    /// The invocations that are on a core, or have yielded and want one again.
    computing: AtomicUsize,
    paused: Notify,
    /// Those who wait for a turn hold this one after another.
    line: Mutex<()>,
}

/// An invocation that the pacer has let start.
pub(super) struct Turn<'a> {
    pacer: &'a Pacer,
    is_computing: bool,
    computed: Duration,
}

impl Pacer {
    pub async fn turn(&self) -> Turn<'_> {
        let cores = tokio::runtime::Handle::current().metrics().num_workers();
        let _first = self.line.lock().await;
        loop {
            // This returns once the core has run all that was ready, and has polled for I/O.
            tokio::task::yield_now().await;
            let paused = self.paused.notified();
            if self.computing.load(SeqCst) < cores {
                let mut turn = Turn { pacer: self, is_computing: false, computed: Duration::ZERO };
                turn.set_computing(true);
                return turn;
            }
            paused.await;
        }
    }
}

/// Runs an attempt. If it has a turn, the pacer learns when the attempt needs the CPU.
pub(super) async fn run<T>(
    mut paced: Option<(&mut Turn<'_>, Yields)>,
    mut attempt: Pin<&mut impl Future<Output = T>>,
) -> T {
    poll_fn(|cx| {
        let Some((turn, yields)) = &mut paced else { return attempt.as_mut().poll(cx) };
        turn.set_computing(true);
        let started = Instant::now();
        let polled = attempt.as_mut().poll(cx);
        turn.computed += started.elapsed();
        turn.set_computing(yields.take() && polled.is_pending());
        polled
    })
    .await
}

impl Turn<'_> {
    fn set_computing(&mut self, is_computing: bool) {
        let is_computing = is_computing && self.computed < MAX_COUNTED_TIME;
        match (std::mem::replace(&mut self.is_computing, is_computing), is_computing) {
            (false, true) => _ = self.pacer.computing.fetch_add(1, SeqCst),
            (true, false) => {
                self.pacer.computing.fetch_sub(1, SeqCst);
                self.pacer.paused.notify_waiters();
            }
            _ => {}
        }
    }
}

impl Drop for Turn<'_> {
    fn drop(&mut self) {
        self.set_computing(false);
    }
}
