//! Runs an invocation's sessions beside its guest, in the invocation's own task.
//!
//! A guest and its sessions wake each other at every call. Through tokio's scheduler, each wake-up
//! would put the task at the back of the queue and rouse another thread. Here it only causes
//! another turn of a loop.

use std::future::poll_fn;
use std::pin::Pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicU8, Ordering::SeqCst};
use std::task::{Context, Poll, Wake, Waker};

use futures_util::future::BoxFuture;
use futures_util::task::AtomicWaker;

use super::Scope;

/// A guest whose calls need no I/O must still let other invocations run.
const MAX_TURNS: usize = 8;

const MAIN: u8 = 1;
const SESSIONS: u8 = 2;
const POLLING: u8 = 4;

/// The drivers of a scope's sessions. Dropping this closes the connections of the sessions that
/// have not ended.
pub struct Tasks {
    scope: Arc<Scope>,
    running: Vec<BoxFuture<'static, ()>>,
    signal: Arc<Signal>,
    main: Waker,
    sessions: Waker,
}

#[derive(Default)]
struct Signal {
    flags: AtomicU8,
    task: AtomicWaker,
}

/// A waker that sets its flag, and wakes the task unless the task is polling already.
struct Flag(Arc<Signal>, u8);

impl Wake for Flag {
    fn wake(self: Arc<Self>) {
        self.wake_by_ref();
    }

    fn wake_by_ref(self: &Arc<Self>) {
        if self.0.flags.fetch_or(self.1, SeqCst) & POLLING == 0 {
            self.0.task.wake();
        }
    }
}

impl Tasks {
    pub fn new(scope: Arc<Scope>) -> Self {
        let signal = Arc::new(Signal::default());
        let waker = |flag| Waker::from(Arc::new(Flag(signal.clone(), flag)));
        Self { scope, running: Vec::new(), main: waker(MAIN), sessions: waker(SESSIONS), signal }
    }

    /// Runs the sessions until `main` ends.
    pub async fn beside<T>(&mut self, mut main: Pin<&mut impl Future<Output = T>>) -> T {
        self.signal.flags.fetch_or(MAIN, SeqCst);
        poll_fn(|cx| self.poll(cx, |_, cx| main.as_mut().poll(cx))).await
    }

    /// Runs the sessions until each has given up its connection. Every context must have ended.
    pub async fn drain(&mut self) {
        self.signal.flags.fetch_or(MAIN | SESSIONS, SeqCst);
        let drained =
            |tasks: &Self| if tasks.are_drained() { Poll::Ready(()) } else { Poll::Pending };
        poll_fn(|cx| self.poll(cx, |tasks, _| drained(tasks))).await;
    }

    pub fn are_drained(&self) -> bool {
        self.running.is_empty() && self.scope.started.lock().is_empty()
    }

    fn poll<T>(
        &mut self,
        cx: &Context<'_>,
        mut main: impl FnMut(&Self, &mut Context<'_>) -> Poll<T>,
    ) -> Poll<T> {
        self.signal.task.register(cx.waker());
        self.signal.flags.fetch_or(POLLING, SeqCst);
        for _ in 0..MAX_TURNS {
            let count = self.running.len();
            self.running.append(&mut self.scope.started.lock());
            let mut has_ended = false;
            if self.take(SESSIONS) | (self.running.len() > count) {
                let cx = &mut Context::from_waker(&self.sessions);
                has_ended =
                    self.running.extract_if(.., |task| task.as_mut().poll(cx).is_ready()).count()
                        > 0;
            }
            if (self.take(MAIN) | has_ended)
                && let Poll::Ready(output) = main(self, &mut Context::from_waker(&self.main))
            {
                self.signal.flags.fetch_and(!POLLING, SeqCst);
                return Poll::Ready(output);
            }
            if self.scope.started.lock().is_empty()
                && self.signal.flags.compare_exchange(POLLING, 0, SeqCst, SeqCst).is_ok()
            {
                return Poll::Pending;
            }
        }
        self.signal.flags.fetch_and(!POLLING, SeqCst);
        cx.waker().wake_by_ref();
        Poll::Pending
    }

    fn take(&self, flag: u8) -> bool {
        self.signal.flags.fetch_and(!flag, SeqCst) & flag != 0
    }
}

impl Drop for Tasks {
    fn drop(&mut self) {
        // These futures hold the scope, and the scope holds them, so neither would ever be freed.
        let unstarted = std::mem::take(&mut *self.scope.started.lock());
        drop(unstarted);
    }
}
