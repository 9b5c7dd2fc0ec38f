//! What a call gives back at once: an answer to wait for, or a reason to end the invocation.

use tokio::sync::oneshot;
use txhost_pg::wire::Rows;

use crate::call::Answer;
use crate::{Error, Reason};

/// A misuse that cannot be answered with an error, and so ends the invocation.
#[derive(Debug, thiserror::Error)]
pub enum Misuse {
    #[error("too many session calls are outstanding")]
    TooManyCalls,
    #[error("a write was queued on a session whose context had ended")]
    QueuedTooLate,
}

/// The answer to a call, now or later.
pub enum Pending {
    Waiting(oneshot::Receiver<Answer>),
    Ready(Box<Answer>),
    /// The answer has been taken. Its error is kept, as the guest may still ask for `error-fields`.
    Taken(Option<Error>),
}

impl Pending {
    pub(crate) fn failed(error: Error) -> Self {
        Self::Ready(Box::new(Err(error)))
    }

    pub async fn arrived(&mut self) {
        if matches!(self, Self::Waiting(_)) {
            *self = Self::Ready(Box::new(self.take().await));
        }
    }

    pub async fn take(&mut self) -> Answer {
        let answer = match self {
            Self::Waiting(receiver) => receiver.await.unwrap_or_else(|_| Err(Error::abandoned())),
            Self::Ready(answer) => std::mem::replace(&mut **answer, Ok(Rows::default())),
            Self::Taken(_) => {
                let message = "this call's answer was already taken";
                return Err(Error::new(Reason::AlreadyEnded, message));
            }
        };
        *self = Self::Taken(answer.as_ref().err().cloned());
        answer
    }
}
