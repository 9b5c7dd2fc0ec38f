//! Which error the guest gets for a batch.

use txhost_pg::wire::{Replies, RowsDropped, ServerMessage, StepFailure};

use super::commit::{CommitOutcome, ran_alone};
use crate::call::{Origin, Writes};
use crate::rules::batch::{Batch, Ending, Purpose};
use crate::rules::state::State;
use crate::rules::transaction::ServerState;
use crate::{Error, Reason};

const COLUMNS_CHANGED: &str = "the result's columns changed while the statement was on its way";
const COMMIT_CANCELLED: &str = "a cancel met the COMMIT, so a synchronous standby may lack it";
const COMMIT_UNANSWERED: &str =
    "COMMIT was sent and never answered, so it may or may not have taken effect";

pub(super) fn failed_in_reset(batch: &Batch, replies: &Replies) -> bool {
    let next = batch.purposes.get(replies.completions.len());
    replies.failure.is_some() && matches!(next, Some(Purpose::Reset | Purpose::ResetEnd))
}

/// `None` if the call can go on.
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
        RowsDropped::Changed => Error::new(Reason::SchemaChanged, COLUMNS_CHANGED).into_stale(),
    });
    let mut error = match (outcome, &replies.failure) {
        (CommitOutcome::Unknown, _) => {
            let cause = if replies.status.is_some() { COMMIT_CANCELLED } else { COMMIT_UNANSWERED };
            Error::new(Reason::CommitUnknown, cause)
        }
        (CommitOutcome::Committed, failure) => {
            let changed_encoding = matches!(failure, Some(StepFailure::Encoding))
                && batch.ending == Ending::Autocommit;
            let error = unread.or(changed_encoding.then(Error::encoding_changed))?;
            let stays = state.activity.writes() > Writes::None;
            return Some(error.prefixed(if stays {
                "the statement was committed, but "
            } else {
                ""
            }));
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
    let mut queued = batch.queries_by_step().filter(|(_, query)| query.origin.is_queued());
    let failed = batch.query(failed_step).filter(|query| query.origin.is_queued());
    let queued = failed.or_else(|| Some(queued.find(|(step, _)| is_lost(*step))?.1));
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
        let message = format!("the schema {schema} does not exist; create it first");
        return Error::new(Reason::SchemaNotFound, message);
    }
    let offset = if let Some(Origin::Declare(prefix)) = origin { prefix } else { 0 };
    Error::from_server(error.clone(), offset)
}
