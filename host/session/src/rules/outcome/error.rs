//! Which error the guest gets for a batch.

use txhost_pg::wire::{Replies, RowsDropped, ServerMessage, StepFailure};

use super::commit::{CommitOutcome, ran_alone};
use crate::call::{Origin, Writes};
use crate::rules::batch::{Batch, Ending, Purpose};
use crate::rules::state::State;
use crate::rules::transaction::ServerState;
use crate::{Error, Reason};

pub(super) fn failed_in_reset(batch: &Batch, replies: &Replies) -> bool {
    let next = batch.purposes.get(replies.completions.len());
    replies.failure.is_some() && matches!(next, Some(Purpose::Reset | Purpose::ResetEnd))
}

pub(super) fn error_of(
    batch: &Batch,
    replies: &Replies,
    outcome: CommitOutcome,
    server: ServerState,
    cancelled: bool,
    state: &State,
) -> Option<Error> {
    let (limits, failed_step) = (&state.config.limits, replies.completions.len());
    let unread = replies.unread.map(|why| match why {
        RowsDropped::TooLarge => limits.exceeded(Reason::ResultTooLarge),
        RowsDropped::Changed => Error::new(
            Reason::SchemaChanged,
            "the result's columns changed while the statement was on its way",
        )
        .into_stale(),
    });
    let mut error = match (outcome, &replies.failure) {
        (CommitOutcome::Unknown, _) if replies.status.is_some() => Error::new(
            Reason::CommitUnknown,
            "a cancel met the COMMIT, so a synchronous standby may lack it",
        ),
        (CommitOutcome::Unknown, _) => Error::new(
            Reason::CommitUnknown,
            "COMMIT was sent and never answered, so it may or may not have taken effect",
        ),
        (CommitOutcome::Committed, failure) => {
            let changed_encoding = matches!(failure, Some(StepFailure::Encoding))
                && batch.ending == Ending::Autocommit;
            let error = unread.or(changed_encoding.then(Error::encoding_changed))?;
            let stays = state.activity.writes() > Writes::None;
            return Some(if stays {
                error.prefixed("the statement was committed, but ")
            } else {
                error
            });
        }
        // The reset was the host's own, so its error would only mislead the guest.
        _ if failed_in_reset(batch, replies) && !cancelled => Error::connection_lost(),
        _ if let Some(error) = unread => error,
        (_, Some(StepFailure::Stopped)) => Error::abandoned(),
        (_, Some(_)) if cancelled || replies.was_abandoned => Error::abandoned(),
        (_, Some(StepFailure::Error(error))) => refusal(error, batch, failed_step, state),
        (_, Some(StepFailure::Stale(error))) => {
            refusal(error, batch, failed_step, state).into_stale()
        }
        (_, Some(StepFailure::BadParameter(problem))) => Error::new(Reason::BadParameter, problem),
        (_, Some(StepFailure::ParamsTooLarge)) => limits.exceeded(Reason::ParamsTooLarge),
        (_, Some(StepFailure::Encoding)) => Error::encoding_changed(),
        (_, Some(StepFailure::Lost { .. })) => Error::connection_lost(),
        (_, None) if server == ServerState::Lost => Error::connection_lost(),
        (_, None) if batch.ending.commits() => {
            Error::new(Reason::TransactionAborted, "the server answered COMMIT with ROLLBACK")
        }
        (_, None) => return None,
    };
    if ran_alone(batch, replies)
        && outcome == CommitOutcome::NotCommitted
        && batch.queries[0].class.is_procedure
    {
        error = error
            .prefixed("it may have committed some of its work, which stays, and then failed: ");
    }
    // The error names the first queued write that did not run, or under autocommit did not commit.
    let is_lost = |step: usize| step >= failed_step || batch.ending == Ending::Autocommit;
    let queued = batch.query(failed_step).filter(|query| query.origin.is_queued()).or_else(|| {
        batch
            .queries_by_step()
            .find(|(step, query)| query.origin.is_queued() && is_lost(*step))
            .map(|(_, query)| query)
    });
    Some(match queued {
        Some(query) if error.reason != Reason::Abandoned => error.in_queued(&query.statement.sql),
        _ => error,
    })
}

/// The guest's form of the error with which the server answered `step`.
fn refusal(error: &ServerMessage, batch: &Batch, step: usize, state: &State) -> Error {
    let origin = batch.query(step).map(|query| query.origin);
    if origin.is_some_and(Origin::uses_hosts_tables)
        && matches!(error.code(), "3F000" | "42P01" | "42883" | "42501")
    {
        let component = &state.config.component;
        let message = format!(
            "txhost's tables are missing, or closed to this role; run `txhost migrate {component}`"
        );
        return Error::new(Reason::NotMigrated, message);
    }
    let schema = state.activity.identity.as_ref().and_then(|identity| identity.schema.as_ref());
    if let (Some(Purpose::Schema), Some(schema), "3F000") =
        (batch.purposes.get(step), schema, error.code())
    {
        return Error::new(
            Reason::SchemaNotFound,
            format!("the schema {schema} does not exist; create it first"),
        );
    }
    let offset = if let Some(Origin::Declare(prefix)) = origin { prefix } else { 0 };
    Error::from_server(error.clone(), offset)
}
