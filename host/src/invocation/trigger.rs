//! What `Invocation::run` asks of a trigger, and what the trigger hands back.

use txhost_session::HostStatement;

use super::Failure;
use crate::runtime::Guest;

/// Calls the guest's handler for a request or a job, once for each attempt.
pub(crate) trait Trigger {
    type Output;

    fn call(
        &mut self,
        guest: &mut Guest,
    ) -> impl Future<Output = Result<Handled<Self::Output>, Failure>> + Send;
}

/// The result of a handler that returned, before the commit.
pub(crate) struct Handled<T> {
    pub output: T,
    pub verdict: Verdict,
    /// What the host writes in the same commit: a stored response, or a job's removal from the
    /// queue.
    pub record: Option<HostStatement>,
}

/// What a handler reported.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Verdict {
    /// A status below 400, or a job's `ok`.
    Success,
    /// A 4xx.
    Refusal,
    /// A 5xx, or a job's error.
    Fault,
    /// No handler ran, as the response was stored under the request's idempotency key.
    Repeat,
}
