//! Runs one future to its end, on `wasi:io` pollables.

use std::cell::RefCell;
use std::future::poll_fn;
use std::pin::pin;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, Mutex, MutexGuard, OnceLock, PoisonError, Weak};
use std::task::{Context, Poll, Wake, Waker};
use std::time::Duration;

use futures_util::task::AtomicWaker;
use wasip2::clocks::monotonic_clock::subscribe_duration;
use wasip2::io::poll::{Pollable, poll};

use crate::bindings::wit;

thread_local! {
    static WAITS: RefCell<Vec<Weak<Wait>>> = const { RefCell::new(Vec::new()) };
    static WAKER: Waker = Arc::new(SetWoken).into();
}

static IS_WOKEN: AtomicBool = AtomicBool::new(false);

/// A guest has one thread. Its locks are only there because axum wants futures that are `Send`.
pub(crate) fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

struct Wait {
    source: Source,
    ready: AtomicBool,
    waker: AtomicWaker,
}

enum Source {
    Pollable(Pollable),
    // The pollable comes first, as it must be dropped before its call.
    Call(OnceLock<Pollable>, Arc<wit::Pending>),
}

impl Wait {
    fn pollable(&self) -> &Pollable {
        match &self.source {
            Source::Pollable(pollable) => pollable,
            Source::Call(pollable, call) => pollable.get_or_init(|| call.subscribe()),
        }
    }

    fn fire(&self) {
        self.ready.store(true, Relaxed);
        self.waker.wake();
    }
}

async fn wait_for(source: Source) {
    let wait = Arc::new(Wait { source, ready: false.into(), waker: AtomicWaker::new() });
    WAITS.with_borrow_mut(|waits| waits.push(Arc::downgrade(&wait)));
    poll_fn(|cx| {
        wait.waker.register(cx.waker());
        if wait.ready.load(Relaxed) { Poll::Ready(()) } else { Poll::Pending }
    })
    .await;
}

pub(crate) async fn ready(pollable: Pollable) {
    wait_for(Source::Pollable(pollable)).await;
}

/// Until the call's own `wait` has its answer, or nothing else is left to do.
pub(crate) async fn answered(call: Arc<wit::Pending>) {
    wait_for(Source::Call(OnceLock::new(), call)).await;
}

/// Waits, while the invocation's other futures go on. An open transaction stays open meanwhile.
pub async fn sleep(duration: Duration) {
    // The host adds this to its clock, so leave it room.
    let nanoseconds = duration.as_nanos().min(u128::from(u64::MAX / 4)) as u64;
    ready(subscribe_duration(nanoseconds)).await;
}

struct SetWoken;

impl Wake for SetWoken {
    fn wake(self: Arc<Self>) {
        IS_WOKEN.store(true, Relaxed);
    }
}

pub(crate) fn block_on<T>(future: impl Future<Output = T>) -> T {
    let mut future = pin!(future);
    let waker = WAKER.with(Waker::clone);
    loop {
        IS_WOKEN.store(false, Relaxed);
        if let Poll::Ready(output) = future.as_mut().poll(&mut Context::from_waker(&waker)) {
            return output;
        }
        fire_ready_waits(!IS_WOKEN.load(Relaxed));
    }
}

fn fire_ready_waits(may_block: bool) {
    let only = WAITS.with_borrow_mut(|waits| {
        waits.retain(|wait| wait.upgrade().is_some_and(|wait| !wait.ready.load(Relaxed)));
        if let [only] = waits.as_slice() { only.upgrade() } else { None }
    });
    // With nothing else to do, blocking in the call's own `wait` saves three trips to the host.
    if let Some(call) = only.filter(|only| may_block && matches!(only.source, Source::Call(..))) {
        return call.fire();
    }
    let waits: Vec<_> = WAITS.with_borrow(|waits| waits.iter().filter_map(Weak::upgrade).collect());
    if waits.is_empty() {
        assert!(
            !may_block,
            "deadlock: the handler waits for something that nothing can bring about"
        );
        return;
    }
    let now = (!may_block).then(|| subscribe_duration(0));
    let pollables: Vec<_> = waits.iter().map(|wait| wait.pollable()).chain(&now).collect();
    poll(&pollables)
        .into_iter()
        .filter_map(|index| waits.get(index as usize))
        .for_each(|wait| wait.fire());
}
