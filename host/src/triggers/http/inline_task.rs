//! Runs an invocation in its connection's task, for as long as the client waits for the head.

use std::future::poll_fn;
use std::panic::AssertUnwindSafe;
use std::task::Poll;

use futures_util::FutureExt;
use futures_util::future::BoxFuture;
use http::Response;
use tokio::sync::oneshot;
use tokio_util::task::TaskTracker;

use super::ResponseBody;

/// A future that is polled in place. If it is unfinished when dropped, it moves to a task of its
/// own: to clean up after a client that hung up, or to go on with a stream, whose deadline must
/// pass even if the client stops reading.
pub(super) struct InlineTask<'a> {
    work: Option<BoxFuture<'static, ()>>,
    tasks: &'a TaskTracker,
}

impl<'a> InlineTask<'a> {
    pub fn new(work: BoxFuture<'static, ()>, tasks: &'a TaskTracker) -> Self {
        Self { work: Some(work), tasks }
    }

    /// Runs the work until it has sent its response, or has ended without one.
    pub async fn run_until(
        mut self,
        mut response: oneshot::Receiver<Response<ResponseBody>>,
    ) -> Option<Response<ResponseBody>> {
        poll_fn(|cx| {
            // A panic takes down this request, and not the others on its connection.
            self.work
                .take_if(|work| AssertUnwindSafe(work).catch_unwind().poll_unpin(cx).is_ready());
            // Only `work` sends the response, so the channel need not wake this task.
            match response.try_recv() {
                Err(_) if self.work.is_some() => Poll::Pending,
                sent => Poll::Ready(sent.ok()),
            }
        })
        .await
    }
}

impl Drop for InlineTask<'_> {
    fn drop(&mut self) {
        if let (Some(work), Ok(runtime)) = (self.work.take(), tokio::runtime::Handle::try_current())
        {
            self.tasks.spawn_on(work, &runtime);
        }
    }
}
