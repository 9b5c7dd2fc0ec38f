//! What each call comes to.

use std::sync::{Arc, OnceLock};

use txhost_pg::budget::Charge;
use txhost_pg::cluster::Role;
use txhost_pg::wire::{Reuse, Scalar, Statement, Step};

use super::batch::Retries;
use super::blocks::Kind;
use super::state::State;
use super::transaction::{Cursor, Transaction};
use crate::call::{Call, ConnectionFate, Origin, Query};
use crate::sql::{Classification, SqlImpact};
use crate::{AtomicMode, Error, Reason};

pub(super) enum Op {
    /// Moves a replica session to the identity and the node that its next statement must have.
    Follow {
        is_caught_up: Option<bool>,
        has_waited: bool,
    },
    /// Sends the queued writes, and then the query.
    Run(Option<Query>, Ending),
    /// The same, once the writes have been taken from the queue.
    Send(Sending),
    /// Undoes what let a statement stand alone, and learns where its writes lie in the log.
    AfterAlone,
    /// Rolls back. It cannot fail: where the server does not confirm it, the connection is closed.
    Rollback(ConnectionFate),
    /// Rolls back after an error. A lost queued write keeps the session failed.
    RollbackAfterError,
    /// Rolls back after an error, which the next call then gets.
    StayFailed,
    /// The server has no transaction any more.
    Ended(ConnectionFate),
    /// Fails the transaction.
    Fail(Error),
    /// Answers with an error.
    Refuse(Error),
    /// Answers with the transaction's failure, if the handler has gone on after one.
    RequireHealth,
    OpenBlock(u64, Kind),
    KeepBlock,
    /// Undoes the block and every block still open inside it.
    UndoBlock(u64),
    AddCursor(Cursor),
    CloseCursor(u64),
    StartCopy(u64, Query),
    Copy(Step, Option<Charge>),
    AbandonCopy,
    /// Queues a write of the host's, which no option of the guest's may refuse.
    Record(Query),
    /// Commits or rolls back the transaction that the session has prepared.
    Resolve {
        commits: bool,
    },
}

/// What follows a batch's statements.
#[derive(Clone, Copy, Default, PartialEq)]
pub(super) enum Ending {
    #[default]
    StayOpen,
    /// The deferred constraints are checked, and the server is asked whether anything was written.
    Check,
    Commit,
    /// `PREPARE TRANSACTION`, which ends it here and makes nothing permanent yet.
    Prepare,
    /// A commit that the guest did not ask for by a call of its own.
    Autocommit,
    /// The session's last commit. With `is_last`, no replay can follow it.
    Finish {
        is_last: bool,
    },
}

impl Ending {
    pub fn commits(self) -> bool {
        !matches!(self, Self::StayOpen | Self::Check)
    }

    pub fn fate(self) -> ConnectionFate {
        if matches!(self, Self::Finish { .. }) {
            ConnectionFate::Release
        } else {
            ConnectionFate::Keep
        }
    }
}

pub(super) struct Sending {
    pub queries: Vec<Query>,
    pub ending: Ending,
    pub retries: Option<Retries>,
}

#[derive(Default)]
pub(super) struct Plan {
    pub ops: Vec<Op>,
    pub recovery: Option<Op>,
}

impl Plan {
    fn of(ops: impl IntoIterator<Item = Op>) -> Self {
        Self { ops: ops.into_iter().collect(), recovery: None }
    }

    fn and(mut self, ops: impl IntoIterator<Item = Op>) -> Self {
        self.ops.extend(ops);
        self
    }

    fn or_else(self, recovery: Op) -> Self {
        Self { recovery: Some(recovery), ..self }
    }

    /// Under autocommit, an error takes down only its own call.
    fn for_one_call(self, state: &State) -> Self {
        if state.autocommits() { self.or_else(Op::RollbackAfterError) } else { self }
    }
}

pub(super) fn of(call: Call, state: &mut State) -> Result<Plan, Error> {
    let is_copying = |id| state.activity.copy == Some(id);
    Ok(match call {
        Call::Execute(query) => run(Some(with_tenant(query, state)), state)?,
        Call::Flush => run(None, state)?,
        Call::Queue(write) => {
            let write = write.map(|query| with_tenant(query, state));
            state.queue.push(write);
            Plan::default()
        }
        Call::Commit if owes_autocommit(state) => run(None, state)?,
        Call::Commit => commit(),
        Call::Close(fate) if owes_autocommit(state) => {
            Plan::of([Op::Run(None, Ending::Autocommit), Op::Rollback(fate)]).or_else(Op::Rollback(fate))
        }
        Call::Rollback(fate) | Call::Close(fate) => Plan::of([Op::Rollback(fate)]),
        Call::Configure(changes) => state.configure(&changes).map(|()| Plan::default())?,

        Call::OpenAtomic(id, mode) => match mode {
            _ if !state.in_transaction() => Plan::default(),
            _ if owes_autocommit(state) => run(None, state)?,
            AtomicMode::Commit if state.autocommits() => run(None, state)?,
            AtomicMode::Commit => commit(),
            AtomicMode::Rollback => Plan::of([Op::Rollback(ConnectionFate::Keep)]),
            // Whatever failed before the block must not be cleared by undoing it.
            AtomicMode::Append => run(None, state)?,
            AtomicMode::Raise => {
                let message = "a transaction is already open; end it before the atomic block, or choose another mode";
                return Err(Error::new(Reason::TransactionOpen, message));
            }
        }
        .and([Op::OpenBlock(id, Kind::Atomic)]),
        // Earlier writes go first, so that undoing the block can hide neither them nor their errors.
        Call::OpenSavepoint(id) => run(None, state)?.and([match require_transactions("a savepoint", state) {
            Ok(()) => Op::OpenBlock(id, Kind::UnsentSavepoint),
            Err(error) => Op::Refuse(error),
        }]),
        Call::KeepBlock(id) => {
            let position = state.blocks.position(id).ok_or_else(|| Error::new(Reason::AlreadyEnded, "this block is not open"))?;
            let unfinished = state.blocks.open.get(position + 1).map(|(inner, _)| Op::UndoBlock(*inner));
            let ending = if state.blocks.open[position].1 == Kind::Atomic { Ending::Commit } else { Ending::StayOpen };
            Plan::of(unfinished).and([Op::AbandonCopy, Op::Run(None, ending), Op::KeepBlock]).or_else(Op::UndoBlock(id))
        }
        Call::UndoBlock(id) => Plan::of([Op::UndoBlock(id)]),

        Call::OpenCursor { id, declare, batch_size } => {
            require_transactions("a stream", state)?;
            let sql = format!("FETCH {} FROM txhost_cursor_{id}", batch_size.min(i32::MAX.cast_unsigned()));
            let fetch = Statement { sql: sql.into(), param_sets: vec![Vec::new()], keeps_rows: true, reuse: Reuse::Own(OnceLock::new()) };
            run(Some(declare), state)?.and([Op::AddCursor(Cursor { id, fetch: Arc::new(fetch) })])
        }
        Call::Fetch(id) => {
            let message = "the stream ended with its transaction or savepoint; read it to its end first, or open it in a new context";
            let cursor = state.activity.cursors.iter().find(|cursor| cursor.id == id);
            let statement = cursor.ok_or_else(|| Error::new(Reason::StreamEnded, message))?.fetch.clone();
            run(Some(Query { statement, class: Classification::plain(SqlImpact::Reads), origin: Origin::Fetch, _charge: None }), state)?
        }
        Call::CloseCursor(id) => Plan::of([Op::CloseCursor(id)]),

        Call::OpenCopy(id, query) => {
            let check = Query { statement: query.statement.clone(), _charge: None, ..query };
            run(Some(check), state)?.and([Op::StartCopy(id, query)])
        }
        Call::WriteCopy(id, data, charge) if is_copying(id) => Plan::of([Op::Copy(Step::CopyData(data), Some(charge))]).for_one_call(state),
        Call::FinishCopy(id) if is_copying(id) => {
            let commit = state.autocommits().then_some(Op::Run(None, Ending::Autocommit));
            Plan::of([Op::Copy(Step::CopyDone, None)]).and(commit).for_one_call(state)
        }
        Call::WriteCopy(..) | Call::FinishCopy(_) => {
            return Err(Error::new(Reason::AlreadyEnded, "this COPY has ended, or its transaction has"));
        }
        Call::AbandonCopy(id) if is_copying(id) => Plan::of([Op::AbandonCopy]).and(state.autocommits().then_some(Op::RollbackAfterError)),
        Call::AbandonCopy(_) => Plan::default(),

        Call::Consult(query) => Plan::of([Op::Run(Some(query), Ending::Autocommit)]).or_else(Op::RollbackAfterError),
        Call::Barrier(query) => Plan::of([Op::Run(Some(query), Ending::Autocommit)]).or_else(Op::StayFailed),
        Call::Record(query) => record(query, state),
        Call::Decide(query) => record(query, state).and([Op::Run(None, Ending::StayOpen)]),
        Call::Prepare(name) => {
            state.prepared = Some(name);
            Plan::of([Op::Run(None, Ending::Prepare)])
        }
        Call::Resolve { commits } => {
            Plan::of([Op::Rollback(ConnectionFate::Keep), Op::Resolve { commits }, Op::Rollback(ConnectionFate::Release)]).or_else(Op::Rollback(ConnectionFate::Release))
        }
        Call::Settle => settle(state),
        Call::Check => Plan::of([Op::Run(None, Ending::Check)]),
        Call::Finish { is_last } => settle(state).and([Op::Run(None, Ending::Finish { is_last }), Op::Rollback(ConnectionFate::Release)]),
    })
}

/// The queued writes, and then `query`.
fn run(query: Option<Query>, state: &State) -> Result<Plan, Error> {
    if state.activity.copy.is_some() {
        return Err(Error::new(
            Reason::CopyInProgress,
            "the session is busy with a COPY; finish that first",
        ));
    }
    let origin = query.as_ref().map(|query| query.origin);
    // A stream goes on as it was opened.
    let follows =
        state.role == Role::Replica && origin.is_some_and(|origin| origin != Origin::Fetch);
    let plan = Plan::of(follows.then_some(Op::Follow { is_caught_up: None, has_waited: false }));
    if !state.autocommits() {
        return Ok(plan.and([Op::Run(query, Ending::StayOpen)]));
    }
    // The queued writes commit first, so that the query's failure cannot take them with it.
    let queued = (!state.queue.is_empty()).then_some(Op::Run(None, Ending::Autocommit));
    let ending = if origin == Some(Origin::Copy) { Ending::StayOpen } else { Ending::Autocommit };
    Ok(plan.and(queued).and([Op::Run(query, ending)]).for_one_call(state))
}

fn record(query: Query, state: &State) -> Plan {
    let commit = state.is_read_only().then_some(Op::Run(None, Ending::Commit));
    settle(state).and(commit).and([Op::Record(query)])
}

/// Writes queued under autocommit are no open transaction, so only an explicit rollback drops them.
fn owes_autocommit(state: &State) -> bool {
    state.autocommits() && !state.queue.is_empty() && matches!(state.transaction, Transaction::Idle)
}

/// The guest's own commit, which ends the transaction whether or not it succeeds.
fn commit() -> Plan {
    Plan::of([Op::AbandonCopy, Op::Run(None, Ending::Commit)]).or_else(Op::RollbackAfterError)
}

/// Brings the session to where only a commit or a rollback is left.
fn settle(state: &State) -> Plan {
    let outermost = state.blocks.open.first().map(|(id, _)| Op::UndoBlock(*id));
    Plan::of([Op::AbandonCopy]).and(outermost).and([Op::RequireHealth])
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
        let schema = state
            .identity()
            .schema
            .as_deref()
            .map_or(Scalar::Null, |schema| Scalar::Text(schema.into()));
        statement.param_sets.iter_mut().for_each(|params| params.push(schema.clone().into()));
    }
    query
}
