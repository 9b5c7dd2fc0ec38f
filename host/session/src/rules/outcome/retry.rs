//! Whether a batch that failed is sent again, without the guest's knowing.

use txhost_pg::cluster::Role;
use txhost_pg::wire::{Replies, RowsDropped, StepFailure};

use super::commit::{CommitOutcome, ended_before, has_escaped};
use crate::rules::batch::Batch;
use crate::rules::config::Mode;
use crate::rules::state::State;
use crate::sql::SqlImpact;

/// Whether another connection might not give this error. A standby refuses some reads, and a
/// connection that logged in while its server was read-only stays read-only.
pub(super) fn wants_another_connection(replies: &Replies, state: &State) -> bool {
    let (Some(StepFailure::Error(error) | StepFailure::Stale(error)), Some(connection)) =
        (&replies.failure, &state.connection)
    else {
        return false;
    };
    match error.code() {
        "0A000" | "55000" | "40001" => {
            state.config.role == Role::Replica && connection.capabilities.is_standby
        }
        "25006" => {
            !state.is_read_only()
                && state.config.mode == Mode::Direct
                && connection.impact < SqlImpact::Names
        }
        _ => false,
    }
}

/// A new batch of the same queries, if sending them again in a new transaction is safe and may
/// help.
pub(super) fn retry(
    batch: Batch,
    replies: &Replies,
    outcome: CommitOutcome,
    changes_connection: bool,
    state: &State,
) -> Option<Batch> {
    let (mut retries, connection) = (batch.retries?, state.connection.as_ref()?);
    let is_plain = state.activity.impact <= SqlImpact::Writes;
    let is_replaceable = connection.kept_impact <= SqlImpact::Writes;
    let spare = match &replies.failure {
        _ if has_escaped(&batch, replies, outcome, state) || replies.was_abandoned => return None,
        _ if changes_connection => {
            let may_help = state.config.role == Role::Replica || connection.is_reused;
            (may_help && is_replaceable).then_some(&mut retries.connections)?
        }
        Some(StepFailure::Stale(_)) if !connection.is_lost => &mut retries.plans,
        None if replies.unread == Some(RowsDropped::Changed) && is_plain => &mut retries.plans,
        Some(failure) if connection.is_lost && is_replaceable => {
            let first = batch.queries_by_step().next().map_or(usize::MAX, |(step, _)| step);
            let never_ran = match failure {
                StepFailure::Lost { .. } if replies.sent == 0 => true,
                StepFailure::Lost { last_error, .. } => ended_before(first, last_error, replies),
                _ => replies.completions.len() < first,
            };
            // The connection probably died in the pool. If plain statements did run on it, they
            // have left nothing behind.
            let was_silent = replies.completions.is_empty() && connection.is_reused && is_plain;
            (never_ran || was_silent).then_some(&mut retries.connections)?
        }
        _ => return None,
    };
    *spare = spare.checked_sub(1)?;
    Some(Batch::of(batch.queries, batch.ending, Some(retries)))
}
