//! What a session does, with no I/O and no clock.
//!
//! `plan` turns a call into a few [`Op`]s. `ops` turns each into a [`Batch`] for the server, and
//! `outcome` turns the replies into the next state and the answer. The server's word decides: SQL
//! text only refuses a call, or chooses how much care it gets.

mod batch;
mod blocks;
mod connection;
mod follow;
mod mode;
mod ops;
mod outcome;
mod plan;
mod state;
mod statements;
#[cfg(test)]
mod tests;
mod transaction;

use std::collections::VecDeque;
use std::sync::Arc;

pub(super) use self::batch::{Batch, Purpose};
pub(super) use self::connection::ConnectionState;
use self::mode::Mode;
use self::plan::{Op, Plan};
pub(super) use self::state::SharedIdentity;
use self::state::State;
use super::call::{Answer, Call};
use super::{Error, Scope, Summary};
use txhost_pg::cluster::{Borrower, Database, Position, Role};
use txhost_pg::wire::{Replies, Rows};

/// What the driver is to do.
pub(super) enum Next {
    Answer(Answer),
    /// Take a connection that has everything up to the position, and call `borrowed`.
    Borrow(Position),
    /// Send it, and call `replied`.
    Exchange(Batch),
    /// Find out whether the node has everything up to the position, and call `reached`.
    Reach {
        position: Position,
        waits: bool,
    },
    /// Return the connection to its pool.
    Release {
        last_borrower: Option<Borrower>,
        forgets_statements: bool,
    },
    Close,
}

pub(super) struct Rules {
    state: State,
    agenda: Agenda,
}

/// What is left to do for the call that is under way.
struct Agenda {
    ops: VecDeque<Op>,
    /// Takes the place of `ops` at the first error.
    recovery: Option<Op>,
    answer: Answer,
}

impl Agenda {
    /// Does these before the rest.
    fn first(&mut self, ops: impl IntoIterator<Item = Op, IntoIter: DoubleEndedIterator>) {
        ops.into_iter().rev().for_each(|op| self.ops.push_front(op));
    }

    fn fail(&mut self, error: Error) {
        if self.answer.is_ok() {
            self.ops.clear();
            self.ops.extend(self.recovery.take());
            self.answer = Err(error);
        }
    }
}

impl Rules {
    pub fn new(
        scope: Arc<Scope>,
        database: &Database,
        role: Role,
        inherited: SharedIdentity,
    ) -> Self {
        Self::of(State::new(
            scope,
            database.name.clone(),
            &database.settings,
            Mode::of(database),
            role,
            inherited,
        ))
    }

    fn of(state: State) -> Self {
        Self {
            state,
            agenda: Agenda { ops: VecDeque::new(), recovery: None, answer: Ok(Rows::default()) },
        }
    }

    pub fn start(&mut self, call: Call, has_replicas: bool) {
        self.state.has_replicas = has_replicas;
        self.agenda.recovery = None;
        match plan::of(call, &mut self.state) {
            Ok(Plan { ops, recovery }) => {
                self.agenda.ops.extend(ops);
                self.agenda.recovery = recovery;
            }
            Err(error) => self.agenda.fail(error),
        }
    }

    /// Once `is_aborted`, it only cleans up.
    pub fn next(&mut self, is_aborted: bool) -> Next {
        if self.state.connection.take_if(|connection| connection.is_lost).is_some() {
            return Next::Close;
        }
        while let Some(op) = self.agenda.ops.pop_front() {
            match ops::perform(op, &mut self.state, &mut self.agenda, is_aborted) {
                Ok(Some(next)) => return next,
                Ok(None) => {}
                Err(error) => self.agenda.fail(error),
            }
        }
        Next::Answer(std::mem::replace(&mut self.agenda.answer, Ok(Rows::default())))
    }

    pub fn borrowed(&mut self, connection: Result<ConnectionState, Error>) {
        match (connection, self.agenda.ops.front()) {
            (Ok(connection), _) => self.state.connection = Some(connection),
            (Err(error), Some(Op::Send(sending))) => {
                let error = self.state.refuse(error, &sending.queries);
                self.agenda.fail(error);
            }
            (Err(error), _) => self.agenda.fail(error),
        }
    }

    pub fn reached(&mut self, has_reached: bool) {
        if let Some(Op::Follow { is_caught_up, .. }) = self.agenda.ops.front_mut() {
            *is_caught_up = Some(has_reached);
        }
    }

    /// `cancelled` says that a cancel request was sent while the batch ran.
    pub fn replied(&mut self, batch: Batch, replies: Replies, cancelled: bool) {
        outcome::apply(batch, replies, cancelled, &mut self.state, &mut self.agenda);
    }

    /// Whether another connection would do as well for whatever comes next.
    pub fn can_spare_connection(&self) -> bool {
        let state = &self.state;
        !state.in_transaction()
            && state.blocks.open.is_empty()
            && state.prepared.is_none()
            && state.connection.as_ref().is_some_and(ConnectionState::is_plain)
    }

    /// That of the present transaction.
    pub fn schema(&self) -> Option<&Arc<str>> {
        self.state.activity.identity.as_ref()?.schema.as_ref()
    }

    pub fn is_on_server(&self) -> bool {
        self.state.transaction.is_on_server()
    }

    pub fn summary(&self) -> Summary {
        let state = &self.state;
        Summary {
            in_transaction: state.in_transaction(),
            failed: state.transaction.check().is_err(),
            savepoint_depth: state.blocks.savepoint_depth(),
            isolation: state.options.isolation,
            statements: 0,
            writes: state.writes(),
            has_queued: !state.queue.is_empty(),
        }
    }
}
