//! Whether an attempt is followed by another.

use std::time::Duration;

use txhost_session::Error;

use super::{Code, Failure, Handled, Verdict};

type AttemptResult<T> = Result<Handled<T>, Failure>;

/// Whether the attempt certainly did not commit at its end, and the caller still waits.
pub(super) fn may_replay<T>(outcome: &AttemptResult<T>) -> bool {
    match outcome {
        Ok(handled) => matches!(handled.verdict, Verdict::Refusal | Verdict::Fault),
        Err(Failure { code, .. }) => !matches!(
            code,
            Code::Timeout
                | Code::ClientGone
                | Code::ShuttingDown
                | Code::CommitUnknown
                | Code::CommitPartial
        ),
    }
}

/// The answer when no replay can follow. A handler's own 4xx stands. Any other ending that a
/// conflict caused becomes `commit-rejected`.
pub(super) fn final_result<T>(outcome: AttemptResult<T>, cause: &Error) -> AttemptResult<T> {
    match outcome {
        Ok(Handled { verdict: Verdict::Refusal, .. }) => outcome,
        _ if cause.is_conflict() => Err(Failure::new(
            Code::CommitRejected,
            format_args!("conflicts outlasted the retries: {cause}"),
        )),
        _ => outcome,
    }
}

/// A random pause, so that conflicting invocations do not collide again.
pub(super) fn back_off(attempts: u32) -> Duration {
    Duration::from_millis(2 << attempts.min(6)).mul_f64(rand::random())
}
