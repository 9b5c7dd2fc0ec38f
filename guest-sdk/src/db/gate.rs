//! Keeps a future from slipping a statement into another future's block.
//!
//! Without this, undoing a savepoint would also undo what a joined future ran meanwhile.

use std::future::poll_fn;
use std::sync::Mutex;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::task::{Poll, Waker};

use super::ambient::Scope;
use crate::reactor::lock;

#[derive(Default)]
pub(super) struct Gate {
    /// The session's open blocks, outermost first.
    blocks: Mutex<Vec<u64>>,
    waiting: Mutex<Vec<Waker>>,
}

/// An open block. Others get their turn when it is dropped.
pub(super) struct Hold<'a> {
    gate: &'a Gate,
    block: u64,
}

impl Gate {
    /// Waits until the innermost open block, if there is one, encloses the caller.
    pub async fn turn(&self) {
        poll_fn(|cx| {
            if lock(&self.blocks).last().is_none_or(|block| Scope::is_inside(*block)) {
                return Poll::Ready(());
            }
            let mut waiting = lock(&self.waiting);
            if !waiting.iter().any(|waker| waker.will_wake(cx.waker())) {
                waiting.push(cx.waker().clone());
            }
            Poll::Pending
        })
        .await;
    }

    pub async fn hold(&self) -> Hold<'_> {
        static NEXT_BLOCK: AtomicU64 = AtomicU64::new(0);
        self.turn().await;
        let block = NEXT_BLOCK.fetch_add(1, Relaxed);
        lock(&self.blocks).push(block);
        Hold { gate: self, block }
    }
}

impl Hold<'_> {
    /// Runs `future` as the inside of the block.
    pub async fn enclose<T>(&self, future: impl Future<Output = T>) -> T {
        let mut scope = Scope::current();
        scope.blocks.push(self.block);
        scope.run(future).await
    }
}

impl Drop for Hold<'_> {
    fn drop(&mut self) {
        lock(&self.gate.blocks).retain(|block| *block != self.block);
        std::mem::take(&mut *lock(&self.gate.waiting)).into_iter().for_each(Waker::wake);
    }
}
