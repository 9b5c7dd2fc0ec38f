//! What the server's replies mean for the transaction, the connection and the guest.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use txhost_pg::cluster::{Position, Role};
use txhost_pg::wire::{Replies, ServerMessage, Status, Step, StepFailure, Tag, Unread};

use super::plan::{Ending, Op, Sending};
use super::state::State;
use super::transaction::{Server, Transaction};
use super::{Agenda, Batch, Mode, Purpose};
use crate::call::{ConnectionFate, Origin, Writes};
use crate::sql::SqlImpact;
use crate::{Error, Escape, Reason};

/// What became of a batch's commit.
#[derive(Clone, Copy, PartialEq)]
enum CommitOutcome {
    Committed,
    /// It was refused, was never reached, or there was none.
    NotCommitted,
    Unknown,
}

pub(super) fn apply(
    batch: Batch,
    mut replies: Replies,
    cancelled: bool,
    state: &mut State,
    agenda: &mut Agenda,
) {
    let position = take_in(&batch, &replies, state);
    let outcome = outcome(&batch, &replies, cancelled, state);
    record_commit(&batch, &replies, outcome, position, state);
    let server = check_connection(&batch, &replies, outcome, cancelled, state);
    let mut error = error_of(&batch, &replies, outcome, server, cancelled, state);
    let moves = wants_another_connection(&replies, state);
    if let Some(connection) = state.connection.as_mut().filter(|_| moves) {
        if state.role == Role::Replica {
            state.scope.positions.avoid_standbys.store(true, Relaxed);
            error = error.map(Error::stale);
        } else {
            connection.is_spoiled = true;
        }
    }

    if let Some(error) = error.as_ref().filter(|_| outcome != CommitOutcome::Committed) {
        // A call that never reached the server leaves the transaction healthy.
        let was_refused = matches!(
            replies.failure,
            Some(StepFailure::BadParameter(_) | StepFailure::ParamsTooLarge)
        );
        if !was_refused || error.queued_sql.is_some() || replies.unread.is_some() {
            state.transaction = Transaction::Failed { cause: error.clone(), server };
        }
        state.activity.copy = None;
        // A cursor keeps its place through ROLLBACK TO, so going on would skip the rows that were lost.
        if let Some(last) = batch.queries.last() {
            state.activity.cursors.retain(|cursor| !Arc::ptr_eq(&cursor.fetch, &last.statement));
        }
    }
    let after_alone = batch.stands_alone.then_some(Op::AfterAlone);
    let ending = batch.ending;
    match error {
        Some(_) if batch.is_clean_up => {}
        Some(error) => match retry(batch, &replies, outcome, moves, state) {
            Some(sending) => {
                let fate = if moves { ConnectionFate::Release } else { ConnectionFate::Keep };
                return agenda
                    .first(after_alone.into_iter().chain([Op::Rollback(fate), Op::Send(sending)]));
            }
            None => agenda.fail(error),
        },
        None if batch.queries.last().is_some_and(|query| query.statement.keeps_rows)
            || matches!(batch.steps[..], [Step::CopyDone]) =>
        {
            agenda.answer = Ok(std::mem::take(&mut replies.rows));
        }
        None => {}
    }
    let ended = (outcome == CommitOutcome::Committed).then_some(Op::Ended(ending.fate()));
    agenda.first(after_alone.into_iter().chain(ended));
}

/// Follows the steps that succeeded. Returns the log's position, if that was asked.
fn take_in(batch: &Batch, replies: &Replies, state: &mut State) -> Option<Position> {
    let State { transaction, activity, blocks, connection: Some(connection), .. } = state else {
        return None;
    };
    let mut position = None;
    for (index, (purpose, done)) in batch.purposes.iter().zip(&replies.completions).enumerate() {
        let cell = done.cell.as_deref();
        match purpose {
            Purpose::ResetCheck => connection.is_reset = cell == Some("0"),
            Purpose::ForgetSequences => connection.has_old_sequences = false,
            Purpose::Begin | Purpose::Undo => *transaction = Transaction::Open,
            Purpose::Savepoint(id) => blocks.mark_sent(*id),
            Purpose::Release => blocks.kept = None,
            Purpose::Query(_) | Purpose::Copy => {
                // A job and a record are written by a function, whose tag is SELECT.
                let is_own_write = batch
                    .query(index)
                    .is_some_and(|query| matches!(query.origin, Origin::Enqueue | Origin::Record));
                if done.tag == Tag::Write || is_own_write {
                    activity.wrote = Some(true);
                }
                activity
                    .copy
                    .take_if(|_| matches!(batch.steps[index], Step::CopyDone | Step::CopyFail));
            }
            Purpose::AskWrote if activity.wrote.is_none() => {
                activity.wrote = Some(cell != Some("f"))
            }
            Purpose::AskIsolation => {
                activity.has_snapshot =
                    Some(!matches!(cell, Some("read committed" | "read uncommitted")))
            }
            Purpose::AskPosition => position = cell.and_then(|text| text.parse().ok()),
            Purpose::Commit | Purpose::Rollback => *transaction = Transaction::Idle,
            _ => {}
        }
    }
    position
}

fn outcome(batch: &Batch, replies: &Replies, cancelled: bool, state: &State) -> CommitOutcome {
    let Some(step) = batch.purposes.iter().position(|purpose| *purpose == Purpose::Commit) else {
        return CommitOutcome::NotCommitted;
    };
    // With nothing to make permanent, nothing is in doubt.
    let at_stake = batch.commit.filter(|_| state.activity.writes() > Writes::None);
    if let Some(done) = replies.completions.get(step) {
        let has_tag = state.mode != Mode::Test && !matches!(batch.steps[step], Step::Sync);
        return match () {
            () if has_tag && done.tag != Tag::Commit => CommitOutcome::NotCommitted,
            // The warning that tells of a wait cut short can be switched off.
            () if replies.unreplicated || (cancelled && at_stake.is_some()) => {
                CommitOutcome::Unknown
            }
            () => CommitOutcome::Committed,
        };
    }
    match (&replies.failure, at_stake) {
        (Some(StepFailure::Lost { last_error, .. }), Some(commit))
            if replies.sent > commit.step
                && !last_error
                    .as_ref()
                    .is_some_and(|last| ended_before(commit.step, last, replies)) =>
        {
            CommitOutcome::Unknown
        }
        _ => CommitOutcome::NotCommitted,
    }
}

/// Whether the server's last words prove that `step` never ran.
fn ended_before(step: usize, last_error: &ServerMessage, replies: &Replies) -> bool {
    // These two come only between round trips. PostgreSQL's other errors follow all of its replies,
    // where a pooler's own may stand in for replies that were lost.
    matches!(last_error.code(), "57P05" | "25P03")
        || (last_error.routine().is_some() && replies.completions.len() < step)
}

/// Whether a statement that stood alone got far enough to commit something by itself.
fn ran_alone(batch: &Batch, replies: &Replies) -> bool {
    let has_started = |step| replies.sent > step && replies.completions.len() >= step;
    batch.stands_alone
        && !matches!(replies.failure, Some(StepFailure::Stale(_)))
        && batch.commit.is_some_and(|commit| has_started(commit.step))
}

/// Tells the invocation what has escaped, and where in the log it lies.
fn record_commit(
    batch: &Batch,
    replies: &Replies,
    outcome: CommitOutcome,
    position: Option<Position>,
    state: &State,
) {
    let (scope, activity) = (&state.scope, &state.activity);
    if batch.ending == Ending::Prepare {
        return;
    }
    if batch.commit.is_some() && outcome != CommitOutcome::Unknown {
        scope.effects.commit_decided();
    }
    if (outcome != CommitOutcome::NotCommitted || ran_alone(batch, replies))
        && activity.writes() > Writes::None
    {
        scope.effects.escaped(if state.autocommits() {
            Escape::AutocommitWrite
        } else {
            Escape::Commit
        });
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
    if may_have_written && state.has_replicas {
        scope.positions.committed(&state.database, position.unwrap_or(Position::UNKNOWN));
    }
}

fn failed_in_reset(batch: &Batch, replies: &Replies) -> bool {
    let next = batch.purposes.get(replies.completions.len());
    replies.failure.is_some() && matches!(next, Some(Purpose::Reset | Purpose::ResetEnd))
}

/// What the server has now. A connection that is not as the rules expect counts as lost.
fn check_connection(
    batch: &Batch,
    replies: &Replies,
    outcome: CommitOutcome,
    cancelled: bool,
    state: &mut State,
) -> Server {
    let failed_at =
        replies.failure.as_ref().and_then(|_| batch.purposes.get(replies.completions.len()));
    let is_open = state.transaction.is_on_server();
    let server = match replies.status {
        None => Server::Lost,
        _ if failed_in_reset(batch, replies) => Server::Lost,
        // Only the error that ends an abandoned COPY is expected of a clean-up.
        _ if (batch.is_clean_up || outcome == CommitOutcome::Committed)
            && failed_at.is_some_and(|purpose| *purpose != Purpose::Copy) =>
        {
            Server::Lost
        }
        // There the status is that of the test's transaction.
        _ if state.mode == Mode::Test && !is_open => Server::Idle,
        Some(Status::Idle) if is_open && failed_at.is_none() && state.mode != Mode::Test => {
            Server::Lost
        }
        Some(Status::Idle) => Server::Idle,
        Some(Status::InTransaction) if !is_open && failed_at.is_none() => Server::Lost,
        Some(Status::InTransaction) => Server::InTransaction,
        Some(Status::Failed) => Server::Failed,
    };
    if let Some(connection) = &mut state.connection {
        connection.is_lost = server == Server::Lost;
        connection.is_spoiled |= cancelled;
        connection.is_reused |= replies.failure.is_none();
        let is_unreported = batch.is_clean_up
            || (outcome == CommitOutcome::Committed
                && !matches!(replies.failure, Some(StepFailure::Encoding)));
        state.has_lost_state |= connection.is_lost
            && is_unreported
            && !connection.is_plain()
            && state.mode == Mode::Direct;
    }
    server
}

fn error_of(
    batch: &Batch,
    replies: &Replies,
    outcome: CommitOutcome,
    server: Server,
    cancelled: bool,
    state: &State,
) -> Option<Error> {
    let (scope, failed_step) = (&state.scope, replies.completions.len());
    let unread = replies.unread.map(|why| match why {
        Unread::TooLarge => scope.over_limit(Reason::ResultTooLarge),
        Unread::Changed => Error::new(
            Reason::SchemaChanged,
            "the result's columns changed while the statement was on its way",
        )
        .stale(),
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
                error.after("the statement was committed, but ")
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
        (_, Some(StepFailure::Stale(error))) => refusal(error, batch, failed_step, state).stale(),
        (_, Some(StepFailure::BadParameter(problem))) => Error::new(Reason::BadParameter, problem),
        (_, Some(StepFailure::ParamsTooLarge)) => scope.over_limit(Reason::ParamsTooLarge),
        (_, Some(StepFailure::Encoding)) => Error::encoding_changed(),
        (_, Some(StepFailure::Lost { .. })) => Error::connection_lost(),
        (_, None) if server == Server::Lost => Error::connection_lost(),
        (_, None) if batch.ending.commits() => {
            Error::new(Reason::TransactionAborted, "the server answered COMMIT with ROLLBACK")
        }
        (_, None) => return None,
    };
    if ran_alone(batch, replies)
        && outcome == CommitOutcome::NotCommitted
        && batch.queries[0].class.is_procedure
    {
        error =
            error.after("it may have committed some of its work, which stays, and then failed: ");
    }
    // The first queued write that did not run, or under autocommit that did not commit.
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

/// The server answered the step with an error.
fn refusal(error: &ServerMessage, batch: &Batch, step: usize, state: &State) -> Error {
    let origin = batch.query(step).map(|query| query.origin);
    if origin.is_some_and(Origin::uses_hosts_tables)
        && matches!(error.code(), "3F000" | "42P01" | "42883" | "42501")
    {
        let component = &state.scope.grants.component;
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

/// Whether the error may be this connection's own: a standby's, or that of a login during a spell of read-only.
fn wants_another_connection(replies: &Replies, state: &State) -> bool {
    let (Some(StepFailure::Error(error) | StepFailure::Stale(error)), Some(connection)) =
        (&replies.failure, &state.connection)
    else {
        return false;
    };
    match error.code() {
        "0A000" | "55000" | "40001" => {
            state.role == Role::Replica && connection.capabilities.is_standby
        }
        "25006" => {
            !state.is_read_only()
                && state.mode == Mode::Direct
                && connection.impact < SqlImpact::Names
        }
        _ => false,
    }
}

/// The batch's statements, if sending them again in a new transaction is safe and may help.
fn retry(
    batch: Batch,
    replies: &Replies,
    outcome: CommitOutcome,
    moves: bool,
    state: &State,
) -> Option<Sending> {
    let (mut retries, connection) = (batch.retries?, state.connection.as_ref()?);
    let has_escaped = (outcome != CommitOutcome::NotCommitted || ran_alone(&batch, replies))
        && state.activity.writes() > Writes::None;
    let spare = match &replies.failure {
        _ if has_escaped || replies.was_abandoned => return None,
        _ if moves => {
            let may_help = state.role == Role::Replica || connection.is_reused;
            (may_help && connection.kept_impact <= SqlImpact::Writes)
                .then_some(&mut retries.connections)?
        }
        Some(StepFailure::Stale(_)) if !connection.is_lost => &mut retries.plans,
        None if replies.unread == Some(Unread::Changed)
            && state.activity.impact <= SqlImpact::Writes =>
        {
            &mut retries.plans
        }
        Some(failure) if connection.is_lost && connection.kept_impact <= SqlImpact::Writes => {
            let first = batch.queries_by_step().next().map_or(usize::MAX, |(step, _)| step);
            let never_ran = match failure {
                StepFailure::Lost { last_error, .. } => {
                    replies.sent == 0
                        || last_error
                            .as_ref()
                            .is_some_and(|last| ended_before(first, last, replies))
                }
                _ => replies.completions.len() < first,
            };
            // It probably died in the pool. Plain statements leave nothing behind if they did run.
            let was_silent = replies.completions.is_empty()
                && connection.is_reused
                && state.activity.impact <= SqlImpact::Writes;
            if !never_ran && !was_silent {
                return None;
            }
            &mut retries.connections
        }
        _ => return None,
    };
    *spare = spare.checked_sub(1)?;
    Some(Sending { queries: batch.queries, ending: batch.ending, retries: Some(retries) })
}
