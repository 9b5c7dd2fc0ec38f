//! Plans each family of calls.

use std::sync::{Arc, OnceLock};

use txhost_pg::cluster::Role;
use txhost_pg::wire::{Reuse, Scalar, Statement, Step};

use super::{Op, Plan};
use crate::call::{BlockCall, Call, ConnectionFate, CopyCall, CursorCall, HostCall, Origin, Query};
use crate::rules::batch::Ending;
use crate::rules::blocks::BlockKind;
use crate::rules::state::State;
use crate::rules::transaction::{Cursor, Transaction};
use crate::sql::SqlImpact;
use crate::{AtomicMode, Error, Reason};

/// An error refuses the call, and leaves the session as it was.
pub(in crate::rules) fn of(call: Call, state: &mut State) -> Result<Plan, Error> {
    match call {
        Call::Execute(query) => run(Some(with_tenant(query, state)), state),
        Call::Flush => run(None, state),
        Call::Queue(write) => {
            let write = write.map(|query| with_tenant(query, state));
            state.queue.push(write);
            Ok(Plan::default())
        }
        Call::Commit if owes_autocommit(state) => run(None, state),
        Call::Commit => Ok(commit()),
        Call::Close(fate) if owes_autocommit(state) => {
            let ops = [Op::Run(None, Ending::Autocommit), Op::Rollback(fate)];
            Ok(Plan::new(ops).or_else(Op::Rollback(fate)))
        }
        Call::Rollback(fate) | Call::Close(fate) => Ok(Plan::new([Op::Rollback(fate)])),
        Call::Configure(changes) => state.configure(&changes).map(|()| Plan::default()),
        Call::Block(id, call) => block(id, call, state),
        Call::Cursor(id, call) => cursor(id, call, state),
        Call::Copy(id, call) => copy(id, call, state),
        Call::Host(call) => Ok(host(call, state)),
    }
}

fn block(id: u64, call: BlockCall, state: &State) -> Result<Plan, Error> {
    Ok(match call {
        BlockCall::OpenAtomic(mode) => {
            before_atomic(mode, state)?.and([Op::OpenBlock(id, BlockKind::Atomic)])
        }
        BlockCall::OpenSavepoint => {
            let open = match require_transactions("a savepoint", state) {
                Ok(()) => Op::OpenBlock(id, BlockKind::UnsentSavepoint),
                Err(error) => Op::Refuse(error),
            };
            // Earlier writes go first, so that undoing the block hides neither them nor their
            // errors.
            run(None, state)?.and([open])
        }
        BlockCall::Keep => {
            let not_open = || Error::new(Reason::AlreadyEnded, "this block is not open");
            let (open, at) = (&state.blocks.open, state.blocks.position(id).ok_or_else(not_open)?);
            let unfinished = open.get(at + 1).map(|(inner, _)| Op::UndoBlock(*inner));
            let ending =
                if open[at].1 == BlockKind::Atomic { Ending::Commit } else { Ending::StayOpen };
            let ops = [Op::AbandonCopy, Op::Run(None, ending), Op::KeepBlock];
            Plan::new(unfinished).and(ops).or_else(Op::UndoBlock(id))
        }
        BlockCall::Undo => Plan::new([Op::UndoBlock(id)]),
    })
}

/// Deals with a transaction that is open as an atomic block begins.
fn before_atomic(mode: AtomicMode, state: &State) -> Result<Plan, Error> {
    match mode {
        _ if !state.in_transaction() => Ok(Plan::default()),
        _ if owes_autocommit(state) => run(None, state),
        AtomicMode::Commit if state.autocommits() => run(None, state),
        AtomicMode::Commit => Ok(commit()),
        AtomicMode::Rollback => Ok(Plan::new([Op::Rollback(ConnectionFate::Keep)])),
        // Whatever failed before the block must not be cleared by undoing the block.
        AtomicMode::Append => run(None, state),
        AtomicMode::Raise => Err(Error::new(
            Reason::TransactionOpen,
            "a transaction is already open; end it before the atomic block, or choose another mode",
        )),
    }
}

fn cursor(id: u64, call: CursorCall, state: &State) -> Result<Plan, Error> {
    match call {
        CursorCall::Open { declare, batch_size } => {
            require_transactions("a stream", state)?;
            let count = batch_size.min(i32::MAX.cast_unsigned());
            let fetch = Arc::new(Statement {
                sql: format!("FETCH {count} FROM txhost_cursor_{id}").into(),
                param_sets: vec![Vec::new()],
                keeps_rows: true,
                reuse: Reuse::Own(OnceLock::new()),
            });
            Ok(run(Some(declare), state)?.and([Op::AddCursor(Cursor { id, fetch })]))
        }
        CursorCall::Fetch => {
            let message = "the stream ended with its transaction or savepoint; \
                           read it to its end first, or open it in a new context";
            let cursor = state.activity.cursors.iter().find(|cursor| cursor.id == id);
            let cursor = cursor.ok_or_else(|| Error::new(Reason::StreamEnded, message))?;
            run(Some(Query::of_host(cursor.fetch.clone(), SqlImpact::Reads, Origin::Fetch)), state)
        }
        CursorCall::Close => Ok(Plan::new([Op::CloseCursor(id)])),
    }
}

fn copy(id: u64, call: CopyCall, state: &State) -> Result<Plan, Error> {
    let (is_copying, autocommits) = (state.activity.copy == Some(id), state.autocommits());
    Ok(match call {
        CopyCall::Open(query) => {
            let check = Query { statement: query.statement.clone(), _charge: None, ..query };
            run(Some(check), state)?.and([Op::StartCopy(id, query)])
        }
        CopyCall::Write(data, charge) if is_copying => {
            for_one_call(Plan::new([Op::Copy(Step::CopyData(data), Some(charge))]), state)
        }
        CopyCall::Finish if is_copying => {
            let commit = autocommits.then_some(Op::Run(None, Ending::Autocommit));
            for_one_call(Plan::new([Op::Copy(Step::CopyDone, None)]).and(commit), state)
        }
        CopyCall::Write(..) | CopyCall::Finish => {
            let message = "this COPY has ended, or its transaction has";
            return Err(Error::new(Reason::AlreadyEnded, message));
        }
        CopyCall::Abandon if is_copying => {
            Plan::new([Op::AbandonCopy]).and(autocommits.then_some(Op::RollbackAfterError))
        }
        CopyCall::Abandon => Plan::default(),
    })
}

fn host(call: HostCall, state: &mut State) -> Plan {
    let alone = |query| Plan::new([Op::Run(Some(query), Ending::Autocommit)]);
    let release = || Op::Rollback(ConnectionFate::Release);
    match call {
        HostCall::Read(query) => alone(query).or_else(Op::RollbackAfterError),
        HostCall::Barrier(query) => alone(query).or_else(Op::StayFailed),
        HostCall::Write(query) => host_write(query, state),
        HostCall::WriteNow(query) => {
            host_write(query, state).and([Op::Run(None, Ending::StayOpen)])
        }
        HostCall::Settle => settle(state),
        HostCall::Check => Plan::new([Op::Run(None, Ending::Check)]),
        HostCall::Prepare(name) => {
            state.prepared = Some(name);
            Plan::new([Op::Run(None, Ending::Prepare)])
        }
        HostCall::Resolve { commits } => {
            let ops = [Op::Rollback(ConnectionFate::Keep), Op::Resolve { commits }, release()];
            Plan::new(ops).or_else(release())
        }
        HostCall::Finish { is_last } => {
            settle(state).and([Op::Run(None, Ending::Finish { is_last }), release()])
        }
    }
}

/// Under autocommit, an error takes down only its own call.
fn for_one_call(plan: Plan, state: &State) -> Plan {
    if state.autocommits() { plan.or_else(Op::RollbackAfterError) } else { plan }
}

/// Sends the queued writes, and then `query`.
fn run(query: Option<Query>, state: &State) -> Result<Plan, Error> {
    if state.activity.copy.is_some() {
        let message = "the session is busy with a COPY; finish that first";
        return Err(Error::new(Reason::CopyInProgress, message));
    }
    let origin = query.as_ref().map(|query| query.origin);
    // A stream stays on the node and the identity that it was opened with.
    let follows =
        state.config.role == Role::Replica && origin.is_some_and(|origin| origin != Origin::Fetch);
    let plan =
        Plan::new(follows.then_some(Op::FollowMaster { is_caught_up: None, has_waited: false }));
    if !state.autocommits() {
        return Ok(plan.and([Op::Run(query, Ending::StayOpen)]));
    }
    // The queued writes commit first, so that the query's failure cannot take them with it.
    let queued = (!state.queue.is_empty()).then_some(Op::Run(None, Ending::Autocommit));
    let ending = if origin == Some(Origin::Copy) { Ending::StayOpen } else { Ending::Autocommit };
    Ok(for_one_call(plan.and(queued).and([Op::Run(query, ending)]), state))
}

/// A read-only transaction is committed first, so that the write gets one of its own.
fn host_write(query: Query, state: &State) -> Plan {
    let commit = state.is_read_only().then_some(Op::Run(None, Ending::Commit));
    settle(state).and(commit).and([Op::QueueHostWrite(query)])
}

/// Writes queued under autocommit are no open transaction, so only an explicit rollback drops them.
fn owes_autocommit(state: &State) -> bool {
    state.autocommits() && !state.queue.is_empty() && matches!(state.transaction, Transaction::Idle)
}

/// The guest's own commit, which ends the transaction whether or not it succeeds.
fn commit() -> Plan {
    Plan::new([Op::AbandonCopy, Op::Run(None, Ending::Commit)]).or_else(Op::RollbackAfterError)
}

/// Brings the session to where only a commit or a rollback is left.
fn settle(state: &State) -> Plan {
    let outermost = state.blocks.open.first().map(|(id, _)| Op::UndoBlock(*id));
    Plan::new([Op::AbandonCopy]).and(outermost).and([Op::RequireHealthy])
}

fn require_transactions(what: &str, state: &State) -> Result<(), Error> {
    if state.autocommits() {
        let message =
            format!("{what} needs a transaction; turn autocommit off, or use an atomic block");
        return Err(Error::new(Reason::NeedsTransaction, message));
    }
    Ok(())
}

/// Gives a job the schema of the transaction that enqueues it.
fn with_tenant(mut query: Query, state: &State) -> Query {
    if query.origin == Origin::Enqueue
        && let Some(statement) = Arc::get_mut(&mut query.statement)
    {
        let schema = state.identity().schema.clone();
        let schema = schema.map_or(Scalar::Null, |schema| Scalar::Text(schema.to_string()));
        statement.param_sets.iter_mut().for_each(|params| params.push(schema.clone().into()));
    }
    query
}
