//! Makes a guest that computes for long let other work run.

use std::future::poll_fn;
use std::pin::pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::Duration;

use wasmtime::{Store, UpdateDeadline};

/// How long a guest computes before it lets other work run.
pub(crate) const TIME_SLICE: Duration = Duration::from_millis(2);

/// Makes a guest yield at each tick of the engine's epoch.
///
/// The epoch also ticks while a guest waits for its database. Yielding for such a tick would cost
/// each statement a turn in the scheduler, so the first tick after a resumption is free.
pub(super) struct TimeSlicer {
    just_resumed: Arc<AtomicBool>,
}

impl TimeSlicer {
    pub fn install<T>(store: &mut Store<T>) -> Self {
        let just_resumed = Arc::new(AtomicBool::new(false));
        let flag = just_resumed.clone();
        store.set_epoch_deadline(1);
        store.epoch_deadline_callback(move |_| {
            Ok(match flag.swap(false, Relaxed) {
                true => UpdateDeadline::Continue(1),
                // tokio's own yield also polls for I/O, so spinning guests cannot starve the
                // sockets.
                false => UpdateDeadline::YieldCustom(1, Box::pin(tokio::task::yield_now())),
            })
        });
        Self { just_resumed }
    }

    /// Runs a call into the guest.
    pub async fn run<T>(&self, call: impl Future<Output = T>) -> T {
        let mut call = pin!(call);
        poll_fn(|cx| {
            self.just_resumed.store(true, Relaxed);
            call.as_mut().poll(cx)
        })
        .await
    }
}
