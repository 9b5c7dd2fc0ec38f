//! Performs one op: it changes the state, or says what the driver is to do.

use txhost_pg::cluster::Position;
use txhost_pg::wire::Step;

use super::batch::{Batch, Ending, Purpose, Retries};
use super::blocks::BlockKind;
use super::config::Mode;
use super::next::Next;
use super::plan::{Op, Plan};
use super::state::State;
use super::transaction::{Activity, Queue, ServerState, Transaction};
use super::{framing, host_sql, replica};
use crate::call::{ConnectionFate, Query};
use crate::sql::SqlImpact;
use crate::{Error, Reason};

/// `None` if the op needed nothing of the driver.
pub(super) fn perform(op: Op, state: &mut State, plan: &mut Plan) -> Result<Option<Next>, Error> {
    let exchange = |batch| Ok(Some(Next::Exchange(batch)));
    match op {
        Op::FollowMaster { .. } | Op::Run(..) | Op::Send(_) | Op::StartCopy(..) | Op::Copy(..)
            if state.view.is_aborted =>
        {
            return Err(Error::abandoned());
        }
        Op::FollowMaster { is_caught_up, has_waited } => {
            return replica::follow_master(is_caught_up, has_waited, state, plan);
        }
        Op::Run(None, Ending::Finish { .. }) if commit_needs_no_answer(state) => {
            plan.do_first([Op::Ended(ConnectionFate::Release)]);
            let last_borrower = state.connection.take().and_then(|used| used.last_borrower);
            return Ok(Some(Next::CommitAndRelease { last_borrower }));
        }
        Op::Run(query, ending) => run(query, ending, state, plan)?,
        Op::Send(batch) if state.connection.is_none() => {
            plan.do_first([Op::Send(batch)]);
            return Ok(Some(Next::Borrow(state.position_to_borrow())));
        }
        Op::Send(batch) => return exchange(framing::frame(batch, state)),
        Op::AfterAlone => return Ok(after_alone(state).map(Next::Exchange)),

        Op::UndoBlock(id) if state.blocks.position(id).is_none() => {}
        Op::Rollback(_) | Op::UndoBlock(_) if state.activity.copy.is_some() => {
            plan.do_first([Op::AbandonCopy, op])
        }
        Op::Rollback(fate) => {
            state.queue = Queue::default();
            plan.do_first([Op::Ended(fate)]);
            return Ok(rollback(fate, state).map(Next::Exchange));
        }
        Op::RollbackAfterError => {
            let cause = match &state.transaction {
                Transaction::Failed { cause, .. } => Some(cause),
                _ => plan.answer.as_ref().err(),
            };
            let lost_write =
                cause.filter(|cause| cause.queued_sql.is_some() || !state.queue.is_empty());
            let stays_failed = lost_write.cloned().map(Op::Fail);
            plan.do_first([Op::Rollback(ConnectionFate::Keep)].into_iter().chain(stays_failed));
        }
        Op::StayFailed => {
            let failure = plan.answer.as_ref().err().cloned().map(Op::Fail);
            plan.do_first([Op::Rollback(ConnectionFate::Keep)].into_iter().chain(failure));
        }
        Op::Ended(fate) => return Ok(ended(fate, state)),
        Op::Fail(cause) => state.transaction.fail(&cause),
        Op::Refuse(error) => return Err(error),
        Op::RequireHealthy => match &state.transaction {
            Transaction::Failed { cause, .. }
                if !matches!(cause.reason, Reason::Abandoned | Reason::CommitUnknown) =>
            {
                let message = format!("the transaction had already failed: {cause}");
                return Err(Error::new(Reason::TransactionAborted, message));
            }
            transaction => transaction.check()?,
        },

        Op::OpenBlock(id, kind) => state.blocks.open.push((id, kind)),
        Op::KeepBlock => {
            if let Some((id, BlockKind::Savepoint)) = state.blocks.open.pop() {
                state.blocks.kept = Some(id);
            }
        }
        Op::UndoBlock(id) => return Ok(undo_block(id, state, plan).map(Next::Exchange)),

        Op::AddCursor(cursor) => state.activity.cursors.push(cursor),
        Op::CloseCursor(id) => {
            let was_open =
                state.activity.cursors.extract_if(.., |cursor| cursor.id == id).count() > 0;
            // Where CLOSE cannot be sent, the end of the transaction closes the cursor.
            if was_open && state.activity.copy.is_none() && state.transaction.check().is_ok() {
                let mut batch = Batch::default();
                batch.command(Purpose::Other, format!("CLOSE txhost_cursor_{id}"));
                return exchange(batch.synced());
            }
        }

        Op::StartCopy(id, query) => {
            let mut batch = Batch::default();
            batch.push(Purpose::Query(0), Step::CopyIn(query.statement.clone()));
            batch.queries.push(query);
            state.activity.copy = Some(id);
            return exchange(batch);
        }
        Op::Copy(step, charge) => {
            let mut batch = Batch { _charge: charge, ..Batch::default() };
            batch.push(Purpose::Copy, step);
            return exchange(batch);
        }
        Op::AbandonCopy if state.activity.copy.is_none() => {}
        Op::AbandonCopy => {
            let abandoned = Error::new(Reason::CopyAbandoned, "a COPY was left unfinished");
            plan.do_first([Op::Fail(abandoned)]);
            let mut batch = Batch { is_clean_up: true, ..Batch::default() };
            batch.push(Purpose::Copy, Step::CopyFail);
            return exchange(batch);
        }
        Op::QueueHostWrite(query) => {
            state.options.read_only = None;
            state.queue.push(Ok(query));
        }
        // A rollback is not worth waiting for a connection, as recovery will roll back too.
        Op::Resolve { commits: false } if state.connection.is_none() => {}
        Op::Resolve { .. } if state.connection.is_none() => {
            plan.do_first([op]);
            return Ok(Some(Next::Borrow(Position::default())));
        }
        Op::Resolve { commits } => {
            return Ok(framing::resolve(commits, state).map(Next::Exchange));
        }
    }
    Ok(None)
}

/// Whether only a COMMIT is left to send, and the server has said that it can have no effect.
fn commit_needs_no_answer(state: &State) -> bool {
    state.activity.commit_has_no_effect
        && matches!(state.transaction, Transaction::Open)
        && state.queue.is_empty()
        && state.may_leave_commit_unawaited()
}

/// Empties the queue into a batch, if there is anything to send.
fn run(
    query: Option<Query>,
    ending: Ending,
    state: &mut State,
    plan: &mut Plan,
) -> Result<(), Error> {
    state.transaction.check()?;
    let mut queries = state.queue.take().inspect_err(|refusal| state.transaction.fail(refusal))?;
    queries.extend(query);
    let has_begun = state.transaction.is_on_server();
    if queries.iter().any(|query| query.origin.is_guests())
        && std::mem::take(&mut state.has_lost_state)
    {
        let error = state.refuse(Error::connection_lost(), &queries);
        state.transaction = Transaction::Failed { cause: error.clone(), server: ServerState::Lost };
        return Err(error);
    }
    if !queries.is_empty() || (has_begun && ending != Ending::StayOpen) {
        // Only a transaction that this very batch begins can be begun again unnoticed.
        let retries =
            (!has_begun).then_some(Retries { connections: state.config.pool_size, plans: 1 });
        plan.do_first([Op::Send(Batch::of(queries, ending, retries))]);
    }
    Ok(())
}

/// The ROLLBACK and the reset, as far as the connection needs them before it meets `fate`.
fn rollback(fate: ConnectionFate, state: &State) -> Option<Batch> {
    let mut batch = Batch { is_clean_up: true, prepares: state.may_prepare(), ..Batch::default() };
    let (connection, has_begun) = (state.connection.as_ref()?, state.transaction.is_on_server());
    if has_begun {
        host_sql::roll_back(&mut batch, state);
    }
    let cleans_up = match state.config.mode {
        Mode::Direct => {
            fate == ConnectionFate::Release && state.needs_reset() && !connection.is_spoiled
        }
        Mode::Pooler | Mode::Test => has_begun,
    };
    if cleans_up {
        host_sql::clean_up(&mut batch, state);
    }
    (has_begun || cleans_up).then(|| batch.synced())
}

/// Forgets the transaction, and decides whether the connection is kept, released or closed.
fn ended(fate: ConnectionFate, state: &mut State) -> Option<Next> {
    (state.transaction, state.activity) = (Transaction::Idle, Activity::default());
    state.blocks.mark_unsent();
    state.has_lost_state &= fate == ConnectionFate::Keep;
    let connection = state.connection.as_mut()?;
    connection.kept_impact = connection.impact;
    // Behind a pooler a connection is freed after each transaction, but not between two phases:
    // invocations that wait for the prepared transaction's locks may hold every other connection.
    if fate == ConnectionFate::Keep
        && (state.config.mode != Mode::Pooler || state.prepared.is_some())
    {
        return None;
    }
    let needs_reset = state.needs_reset();
    let connection = state.connection.take()?;
    let is_clean = state.config.mode == Mode::Pooler || connection.is_reset || !needs_reset;
    let is_fit = fate != ConnectionFate::Discard && !connection.is_spoiled && is_clean;
    let last_borrower = connection.last_borrower.filter(|_| !needs_reset);
    let forgets_statements = connection.impact >= SqlImpact::Names;
    // Closing a test's connection would end the test's transaction.
    if is_fit || state.config.mode == Mode::Test {
        return Some(Next::Release { last_borrower, forgets_statements });
    }
    Some(Next::Close)
}

fn undo_block(id: u64, state: &mut State, plan: &mut Plan) -> Option<Batch> {
    let undone = state.blocks.open.split_off(state.blocks.position(id)?);
    if undone.iter().any(|(_, kind)| *kind == BlockKind::Atomic) {
        plan.do_first([Op::Rollback(ConnectionFate::Keep)]);
        return None;
    }
    state.queue = Queue::default();
    state.activity.cursors.retain(|cursor| cursor.id < id);
    match (state.transaction.server(), undone[0].1) {
        (ServerState::InTransaction | ServerState::Failed, BlockKind::Savepoint) => {
            state.blocks.kept = None;
            let mut batch = Batch::default();
            batch.command(Purpose::Undo, format!("ROLLBACK TO txhost_{id}"));
            batch.command(Purpose::Other, format!("RELEASE txhost_{id}"));
            return Some(batch.synced());
        }
        // Nothing of the block has reached the server.
        (ServerState::InTransaction, _) => state.transaction = Transaction::Open,
        (ServerState::Idle, _) => plan.do_first([Op::Ended(ConnectionFate::Keep)]),
        (ServerState::Failed | ServerState::Lost, _) => {}
    }
    None
}

fn after_alone(state: &State) -> Option<Batch> {
    state.connection.as_ref()?;
    let identity =
        state.activity.identity.as_deref().filter(|_| !state.transaction.is_on_server())?;
    let mut batch = Batch { is_clean_up: true, ..Batch::default() };
    host_sql::unset_for_session(&mut batch, host_sql::session_settings(state, identity));
    if state.asks_position() && !state.is_read_only() {
        batch.command(Purpose::AskPosition, Position::QUERY);
    }
    (!batch.steps.is_empty()).then(|| batch.synced())
}
