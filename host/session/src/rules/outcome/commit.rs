//! Whether a batch committed, by the server's word, and what the invocation must be told of that.

use txhost_pg::cluster::Position;
use txhost_pg::wire::{CommandTag, Replies, ServerMessage, Step, StepFailure};

use crate::Escape;
use crate::call::Writes;
use crate::rules::batch::{Batch, Ending, Purpose};
use crate::rules::config::Mode;
use crate::rules::event::SessionEvent;
use crate::rules::state::State;

/// What became of a batch's commit.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum CommitOutcome {
    Committed,
    /// The commit was refused or never reached, or the batch had none.
    NotCommitted,
    /// A write may or may not be permanent: the link broke during COMMIT, or a cancel met it.
    Unknown,
}

pub(super) fn commit_outcome(
    batch: &Batch,
    replies: &Replies,
    cancelled: bool,
    state: &State,
) -> CommitOutcome {
    let Some(step) = batch.purposes.iter().position(|purpose| *purpose == Purpose::Commit) else {
        return CommitOutcome::NotCommitted;
    };
    // With nothing to make permanent, nothing is in doubt.
    let at_stake = batch.commit.filter(|_| state.activity.writes() > Writes::None);
    if let Some(done) = replies.completions.get(step) {
        let has_tag = state.config.mode != Mode::Test && !matches!(batch.steps[step], Step::Sync);
        return match () {
            () if has_tag && done.tag != CommandTag::Commit => CommitOutcome::NotCommitted,
            // A cancel may have cut short the wait for a standby. The server warns of that, but
            // its warnings can be switched off.
            () if replies.unreplicated || (cancelled && at_stake.is_some()) => {
                CommitOutcome::Unknown
            }
            () => CommitOutcome::Committed,
        };
    }
    match (&replies.failure, at_stake) {
        (Some(StepFailure::Lost { last_error, .. }), Some(commit))
            if replies.sent > commit.step && !ended_before(commit.step, last_error, replies) =>
        {
            CommitOutcome::Unknown
        }
        _ => CommitOutcome::NotCommitted,
    }
}

/// Whether the last error before the link broke proves that `step` never ran.
pub(super) fn ended_before(
    step: usize,
    last_error: &Option<ServerMessage>,
    replies: &Replies,
) -> bool {
    let Some(last_error) = last_error else { return false };
    // The two idle timeouts strike only between round trips. Any other error of PostgreSQL's own
    // follows all the replies that it owed, but a pooler's error may hide replies that were lost.
    matches!(last_error.code(), "57P05" | "25P03")
        || (last_error.routine().is_some() && replies.completions.len() < step)
}

/// Whether a statement that stood alone got far enough to commit something by itself.
pub(super) fn ran_alone(batch: &Batch, replies: &Replies) -> bool {
    let has_started = |step| replies.sent > step && replies.completions.len() >= step;
    batch.stands_alone
        && !matches!(replies.failure, Some(StepFailure::Stale(_)))
        && batch.commit.is_some_and(|commit| has_started(commit.step))
}

/// Whether a write is, or may be, permanent. That forbids both a replay and a retry of the batch.
pub(super) fn has_escaped(
    batch: &Batch,
    replies: &Replies,
    outcome: CommitOutcome,
    state: &State,
) -> bool {
    (outcome != CommitOutcome::NotCommitted || ran_alone(batch, replies))
        && state.activity.writes() > Writes::None
}

/// Tells the invocation what has escaped, and how far a replica must get to show it.
pub(super) fn record_commit(
    batch: &Batch,
    replies: &Replies,
    outcome: CommitOutcome,
    position: Option<Position>,
    state: &mut State,
) {
    let activity = &state.activity;
    if batch.ending == Ending::Prepare {
        return;
    }
    if batch.commit.is_some() && outcome != CommitOutcome::Unknown {
        state.events.push(SessionEvent::CommitDecided);
    }
    if has_escaped(batch, replies, outcome, state) {
        let escape = if state.autocommits() { Escape::AutocommitWrite } else { Escape::Commit };
        state.events.push(SessionEvent::Escaped(escape));
    }
    // The position of a statement that stood alone is asked in the batch after it.
    let may_have_written = match outcome {
        _ if batch.purposes.contains(&Purpose::CommitPrepared) => true,
        _ if batch.is_clean_up => batch.purposes.contains(&Purpose::AskPosition),
        _ if batch.stands_alone => {
            (replies.status.is_none() || !state.asks_position()) && activity.wrote != Some(false)
        }
        CommitOutcome::NotCommitted => false,
        _ => activity.wrote != Some(false),
    };
    if may_have_written && state.view.has_replicas {
        state.events.push(SessionEvent::WroteAt(position.unwrap_or(Position::UNKNOWN)));
    }
}
