//! What passes between a session's handles and its driver.

use std::collections::VecDeque;
use std::task::{Context, Poll, Waker};

use tokio::sync::oneshot;
use txhost_pg::budget::{Budget, Charge};
use txhost_pg::wire::{Replies, ServerMessage};

use crate::call::{Answer, Call, Summary};

/// Calls on their way to the driver, and what the driver has to tell beside its answers.
#[derive(Default)]
pub(crate) struct Inbox {
    calls: VecDeque<QueuedCall>,
    /// The session takes no more calls, and gives up the one that is under way.
    pub is_aborted: bool,
    driver: Option<Waker>,
    /// The id of the newest block, cursor or COPY.
    pub last_id: u64,
    pub summary: Summary,
    notices: Vec<(ServerMessage, Charge)>,
    notices_dropped: usize,
}

/// A call that waits for its turn.
pub(crate) struct QueuedCall {
    pub call: Call,
    pub reply: Option<oneshot::Sender<Answer>>,
    pub _charge: Option<Charge>,
}

impl QueuedCall {
    pub fn unanswered(call: Call) -> Self {
        Self { call, reply: None, _charge: None }
    }

    /// The call no longer waits, so this also gives its charge back.
    pub fn into_parts(self) -> (Call, Option<oneshot::Sender<Answer>>) {
        (self.call, self.reply)
    }
}

impl Inbox {
    /// False if the session has been aborted, and so the call was dropped.
    pub fn push(&mut self, call: QueuedCall) -> bool {
        if !self.is_aborted {
            self.calls.push_back(call);
            self.wake();
        }
        !self.is_aborted
    }

    /// The next call, or `None` once the session is aborted.
    pub fn poll_next(&mut self, cx: &Context<'_>) -> Poll<Option<QueuedCall>> {
        match self.calls.pop_front() {
            Some(call) => Poll::Ready(Some(call)),
            None => self.poll_aborted(cx).map(|()| None),
        }
    }

    pub fn poll_aborted(&mut self, cx: &Context<'_>) -> Poll<()> {
        if self.is_aborted {
            return Poll::Ready(());
        }
        self.driver.get_or_insert_with(|| cx.waker().clone()).clone_from(cx.waker());
        Poll::Pending
    }

    pub fn abort(&mut self) {
        self.is_aborted = true;
        self.calls.clear();
        self.wake();
    }

    fn wake(&self) {
        self.driver.iter().for_each(Waker::wake_by_ref);
    }

    /// Keeps the notices that `budget` has room for, and counts the others.
    pub fn keep_notices(&mut self, replies: &Replies, budget: &Budget) {
        self.notices_dropped += replies.notices_dropped;
        for (_, notice) in &replies.notices {
            match budget.take(notice.size()) {
                Some(charge) => self.notices.push((notice.clone(), charge)),
                None => self.notices_dropped += 1,
            }
        }
    }

    /// If any were dropped, a last notice says how many.
    pub fn take_notices(&mut self) -> Vec<ServerMessage> {
        let dropped = std::mem::take(&mut self.notices_dropped);
        let last = (dropped > 0).then(|| {
            let fields = format!("VWARNING\0C01000\0M{dropped} more notices were dropped\0");
            ServerMessage::new(fields.as_bytes())
        });
        self.notices.drain(..).map(|(notice, _)| notice).chain(last).collect()
    }
}
