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
pub(super) struct TimeSlicer(Arc<Flags>);

#[derive(Default)]
struct Flags {
    just_resumed: AtomicBool,
    has_yielded: AtomicBool,
}

/// Tells a guest that has used up its time slice from one that waits for I/O.
pub(crate) struct Yields(Arc<Flags>);

impl Yields {
    /// Whether the guest has yielded since the last call.
    pub fn take(&self) -> bool {
        self.0.has_yielded.swap(false, Relaxed)
    }
}

impl TimeSlicer {
    pub fn install<T>(store: &mut Store<T>) -> Self {
        let flags = Arc::new(Flags::default());
        let slicer = Self(flags.clone());
        store.set_epoch_deadline(1);
        store.epoch_deadline_callback(move |_| {
            if flags.just_resumed.swap(false, Relaxed) {
                return Ok(UpdateDeadline::Continue(1));
            }
            flags.has_yielded.store(true, Relaxed);
            // tokio's own yield also polls for I/O, so spinning guests cannot starve the sockets.
            Ok(UpdateDeadline::YieldCustom(1, Box::pin(tokio::task::yield_now())))
        });
        slicer
    }

    pub fn yields(&self) -> Yields {
        Yields(self.0.clone())
    }

    /// Runs a call into the guest.
    pub async fn run<T>(&self, call: impl Future<Output = T>) -> T {
        let mut call = pin!(call);
        poll_fn(|cx| {
            self.0.just_resumed.store(true, Relaxed);
            call.as_mut().poll(cx)
        })
        .await
    }
}
