//! What the server's replies mean for the transaction, the connection and the guest.

mod commit;
mod error;
mod retry;

use std::sync::Arc;

use txhost_pg::cluster::{Position, Role};
use txhost_pg::wire::{CommandTag, Replies, Step, StepFailure, TransactionStatus};

use self::commit::{CommitOutcome, commit_outcome, record_commit};
use self::error::{error_of, failed_in_reset};
use self::retry::{retry, wants_another_connection};
use super::batch::{Batch, Purpose};
use super::config::Mode;
use super::event::SessionEvent;
use super::plan::{Op, Plan};
use super::state::State;
use super::transaction::{ServerState, Transaction};
use crate::Error;
use crate::call::{ConnectionFate, Origin};

/// Updates the state from the replies, and then either sets the call's answer or plans a retry.
pub(super) fn apply(
    batch: Batch,
    mut replies: Replies,
    cancelled: bool,
    state: &mut State,
    plan: &mut Plan,
) {
    let position = apply_completions(&batch, &replies, state);
    let outcome = commit_outcome(&batch, &replies, cancelled, state);
    record_commit(&batch, &replies, outcome, position, state);
    let server = check_connection(&batch, &replies, outcome, cancelled, state);
    let mut error = error_of(&batch, &replies, outcome, server, cancelled, state);
    let changes_connection = wants_another_connection(&replies, state);
    if let Some(connection) = state.connection.as_mut().filter(|_| changes_connection) {
        if state.config.role == Role::Replica {
            state.events.push(SessionEvent::StandbyRefused);
            error = error.map(Error::into_stale);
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
        // A cursor keeps its place through ROLLBACK TO, so going on would skip the rows that were
        // lost.
        if let Some(last) = batch.queries.last() {
            state.activity.cursors.retain(|cursor| !Arc::ptr_eq(&cursor.fetch, &last.statement));
        }
    }
    let after_alone = batch.stands_alone.then_some(Op::AfterAlone);
    let ending = batch.ending;
    match error {
        Some(_) if batch.is_clean_up => {}
        Some(error) => match retry(batch, &replies, outcome, changes_connection, state) {
            Some(again) => {
                let fate =
                    if changes_connection { ConnectionFate::Release } else { ConnectionFate::Keep };
                return plan.do_first(
                    after_alone.into_iter().chain([Op::Rollback(fate), Op::Send(again)]),
                );
            }
            None => plan.fail(error),
        },
        None if batch.queries.last().is_some_and(|query| query.statement.keeps_rows)
            || matches!(batch.steps[..], [Step::CopyDone]) =>
        {
            plan.answer = Ok(std::mem::take(&mut replies.rows));
        }
        None => {}
    }
    let ended = (outcome == CommitOutcome::Committed).then_some(Op::Ended(ending.fate()));
    plan.do_first(after_alone.into_iter().chain(ended));
}

/// Updates the state for each step that succeeded. Returns the log's position, if that was asked.
fn apply_completions(batch: &Batch, replies: &Replies, state: &mut State) -> Option<Position> {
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
                // The host writes through functions, so the tag of its writes is SELECT.
                let is_own_write = batch.query(index).is_some_and(|query| {
                    matches!(query.origin, Origin::Enqueue | Origin::HostWrite)
                });
                if done.tag == CommandTag::Write || is_own_write {
                    activity.wrote = Some(true);
                }
                activity
                    .copy
                    .take_if(|_| matches!(batch.steps[index], Step::CopyDone | Step::CopyFail));
            }
            Purpose::AskWrote if activity.wrote.is_none() => {
                activity.wrote = Some(cell != Some("f"))
            }
            // The next borrower's statements are cached under the settings that the server has last
            // reported, so those must not change with the COMMIT.
            Purpose::AskNoEffect if cell == Some("t") && !replies.has_changed_parsing => {
                activity.commit_has_no_effect = !*activity.wrote.get_or_insert(false)
            }
            Purpose::AskNoEffect => activity.questions_left = 0,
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

/// What the server has now. A connection that is not as the rules expect counts as lost.
fn check_connection(
    batch: &Batch,
    replies: &Replies,
    outcome: CommitOutcome,
    cancelled: bool,
    state: &mut State,
) -> ServerState {
    let failed_at =
        replies.failure.as_ref().and_then(|_| batch.purposes.get(replies.completions.len()));
    let is_open = state.transaction.is_on_server();
    let server = match replies.status {
        None => ServerState::Lost,
        _ if failed_in_reset(batch, replies) => ServerState::Lost,
        // Only the error that ends an abandoned COPY is expected of a clean-up.
        _ if (batch.is_clean_up || outcome == CommitOutcome::Committed)
            && failed_at.is_some_and(|purpose| *purpose != Purpose::Copy) =>
        {
            ServerState::Lost
        }
        // In a test, the server's status describes the test's own transaction.
        _ if state.config.mode == Mode::Test && !is_open => ServerState::Idle,
        Some(TransactionStatus::Idle)
            if is_open && failed_at.is_none() && state.config.mode != Mode::Test =>
        {
            ServerState::Lost
        }
        Some(TransactionStatus::Idle) => ServerState::Idle,
        Some(TransactionStatus::InTransaction) if !is_open && failed_at.is_none() => {
            ServerState::Lost
        }
        Some(TransactionStatus::InTransaction) => ServerState::InTransaction,
        Some(TransactionStatus::Failed) => ServerState::Failed,
    };
    if let Some(connection) = &mut state.connection {
        connection.is_lost = server == ServerState::Lost;
        connection.is_spoiled |= cancelled;
        connection.is_reused |= replies.failure.is_none();
        let is_unreported = batch.is_clean_up
            || (outcome == CommitOutcome::Committed
                && !matches!(replies.failure, Some(StepFailure::Encoding)));
        state.has_lost_state |= connection.is_lost
            && is_unreported
            && !connection.is_plain()
            && state.config.mode == Mode::Direct;
    }
    server
}
