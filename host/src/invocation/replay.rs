//! Whether an attempt is followed by another.

use std::time::Duration;

use txhost_session::Error;

use super::{Code, Failure, Handled, Verdict};

type Outcome<T> = Result<Handled<T>, Failure>;

/// Whether the attempt surely committed nothing at its end, and somebody still waits for an answer.
pub(super) fn is_open<T>(outcome: &Outcome<T>) -> bool {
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

/// The answer once the retries are used up. A handler's own 4xx stands; its failure is the conflict's.
pub(super) fn last_word<T>(outcome: Outcome<T>, cause: &Error) -> Outcome<T> {
    match outcome {
        Ok(Handled { verdict: Verdict::Refusal, .. }) => outcome,
        _ if cause.is_conflict() => Err(Failure::new(
            Code::CommitRejected,
            format_args!("conflicts outlasted the retries: {cause}"),
        )),
        _ => outcome,
    }
}

/// A random pause, so that rivals do not meet again.
pub(super) fn back_off(attempts: u32) -> Duration {
    Duration::from_millis(2 << attempts.min(6)).mul_f64(rand::random())
}
