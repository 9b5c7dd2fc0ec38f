//! Commits the sessions of a context, which may be on several databases.
//!
//! With several sessions, [`check`] first does everything that can fail without committing. Then
//! [`finish`] commits the sessions that only read, and after them the writers: one after another,
//! or in two phases if the component has `two_phase`.

mod participants;
mod prepared_name;
mod two_phase;

use std::pin::{Pin, pin};

use futures_util::FutureExt;
use futures_util::future::FusedFuture;

pub(crate) use self::participants::{Participant, abort, abort_on, ask_all};
pub use self::prepared_name::PreparedName;
pub(crate) use self::two_phase::barrier;
use crate::call::{Call, HostCall, Writes};
use crate::handle::Session;
use crate::scope::Grants;
use crate::{Error, Reason};

/// Does everything that can fail without committing, and learns which sessions have written.
pub(crate) async fn check(sessions: &[Participant], grants: &Grants) -> Result<(), Error> {
    settle(sessions, grants, |queued| queued.len() > 1).await?;
    let may_write = || sessions.iter().filter(|each| each.writes() > Writes::None);
    if may_write().count() > 1 {
        ask_all(may_write(), || Call::Host(HostCall::Check)).await?;
    }
    Ok(())
}

/// Settles every session. `must_send` then gets the sessions that have queued writes, and says
/// whether to send those now. They go one database after another, in the config's order, as no
/// server would see a deadlock between two databases.
pub(crate) async fn settle(
    sessions: &[Participant],
    grants: &Grants,
    must_send: impl FnOnce(&[&Participant]) -> bool,
) -> Result<(), Error> {
    ask_all(sessions, || Call::Host(HostCall::Settle)).await?;
    let mut queued: Vec<_> =
        sessions.iter().filter(|each| each.session.summary().has_queued).collect();
    queued.sort_by_key(|each| {
        grants.databases.iter().position(|database| database.name == each.database.name)
    });
    if must_send(&queued) {
        for each in queued {
            each.session.ask_host(HostCall::Check).take().await?;
        }
    }
    Ok(())
}

/// Whether the commit takes two phases. The sessions must have passed [`check`].
pub(crate) fn takes_two_phases(sessions: &[Participant], grants: &Grants) -> bool {
    let can_prepare = |each: &&Participant| {
        each.writes() > Writes::Unseen && !each.database.settings.in_test_transaction
    };
    grants.two_phase && sessions.iter().filter(can_prepare).count() > 1
}

/// Commits every session, in two phases if there is a `decider`. With `is_root`, these are the
/// invocation's own sessions, so no replay can follow.
pub(crate) async fn finish(
    sessions: &[Participant],
    decider: Option<Session>,
    is_root: bool,
    interruption: Pin<&mut impl FusedFuture<Output = ()>>,
) -> Result<(), Error> {
    if let ([only], None) = (sessions, &decider) {
        let mut answer = only.session.ask_host(HostCall::Finish { is_last: is_root });
        return abort_on(sessions, interruption, answer.take()).await.map(drop);
    }
    Box::pin(finish_several(sessions, decider, is_root, interruption)).await
}

async fn finish_several(
    sessions: &[Participant],
    decider: Option<Session>,
    is_root: bool,
    mut interruption: Pin<&mut impl FusedFuture<Output = ()>>,
) -> Result<(), Error> {
    let committing = commit_readers(sessions, decider.is_some());
    let writers = abort_on(sessions, interruption.as_mut(), committing).await?;
    // Once one of several writers may have committed, stopping the rest would split the work.
    let grace = writers.iter().skip(1).map(|writer| writer.database.settings.commit_timeout).max();
    let interruption = async {
        interruption.await;
        if let Some(grace) = grace {
            tokio::time::sleep(grace).await;
        }
    };
    let committing = async {
        match &decider {
            Some(decider) => {
                let named = writers.iter().map(|writer| (&*writer.database.name, &writer.session));
                Box::pin(two_phase::commit(decider, named.collect(), is_root)).await
            }
            None => commit_in_order(&writers, is_root).await,
        }
    };
    abort_on(sessions, pin!(interruption.fuse()), committing).await
}

/// Returns the sessions that are left, in the order in which they are to commit.
async fn commit_readers(
    sessions: &[Participant],
    spares_default: bool,
) -> Result<Vec<&Participant>, Error> {
    let (mut writers, readers): (Vec<_>, Vec<_>) = sessions
        .iter()
        .partition(|each| each.writes() > Writes::None || (spares_default && each.is_default()));
    ask_all(readers, || Call::Host(HostCall::Finish { is_last: false })).await?;
    // Sessions that may only have notified go last. If a real writer fails first, nothing has
    // escaped, and the invocation can still be replayed.
    writers.sort_by_key(|writer| writer.writes() == Writes::Unseen);
    Ok(writers)
}

async fn commit_in_order(writers: &[&Participant], is_root: bool) -> Result<(), Error> {
    for (index, writer) in writers.iter().enumerate() {
        // From here on the answer is a success or `commit-partial`, and neither is replayed.
        match writer.session.ask_host(HostCall::Finish { is_last: is_root }).take().await {
            Ok(_) => {}
            Err(error) if index == 0 => return Err(error),
            Err(error) => {
                let (done, failed) = (&writers[index - 1].database.name, &writer.database.name);
                let message =
                    format!("the database {done} committed, but then {failed} failed: {error}");
                return Err(Error::new(Reason::CommitPartial, message));
            }
        }
    }
    Ok(())
}
