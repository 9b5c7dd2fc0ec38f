//! The sessions of a context, and the steps that are taken on all of them.

use std::pin::{Pin, pin};
use std::sync::Arc;

use futures_util::future::{FusedFuture, try_join_all};
use txhost_pg::budget::Charge;
use txhost_pg::cluster::{Database, Role};

use crate::Error;
use crate::call::{Call, Writes};
use crate::handle::{Pending, Session};

/// A session, as one of those that commit together.
pub(crate) struct Participant {
    pub database: Arc<Database>,
    pub role: Role,
    pub session: Session,
    /// The session's place under `max_sessions`.
    pub _place: Charge,
}

impl Participant {
    pub fn is_default(&self) -> bool {
        self.session.0.is_default
    }

    pub(super) fn writes(&self) -> Writes {
        self.session.summary().writes
    }
}

/// Makes the call on each session at once, and stops waiting at the first error.
pub(crate) async fn ask_all<'a>(
    sessions: impl IntoIterator<Item = &'a Participant>,
    call: impl Fn() -> Call,
) -> Result<(), Error> {
    let mut answers: Vec<_> = sessions.into_iter().map(|each| each.session.ask(call())).collect();
    try_join_all(answers.iter_mut().map(Pending::take)).await.map(drop)
}

/// Runs `work` to its end. If `interruption` comes first, the sessions are aborted on the way.
pub(crate) async fn abort_on<T>(
    sessions: &[Participant],
    interruption: Pin<&mut impl FusedFuture<Output = ()>>,
    work: impl Future<Output = T>,
) -> T {
    let mut work = pin!(work);
    tokio::select! {
        biased;
        () = interruption => abort(sessions),
        done = &mut work => return done,
    }
    work.await
}

/// Each session gives up its call and rolls back, unless its COMMIT is already under way.
pub(crate) fn abort(sessions: &[Participant]) {
    sessions.iter().for_each(|each| each.session.0.inbox.lock().abort());
}
