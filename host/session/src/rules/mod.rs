//! What a session does. The rules take plain values and return plain values: they do no I/O, read
//! no clock, draw no random number, and write to nothing that is shared.
//!
//! The server's word decides. SQL text may refuse a call, or choose how much care it gets, but
//! only a reply says that something committed.
//!
//! # States
//!
//! A session's transaction ([`Transaction`](transaction::Transaction)):
//!
//! ```text
//!              BEGIN is answered
//!   ┌──────┐ ────────────────────────────► ┌──────┐
//!   │ Idle │                               │ Open │ ◄─────────────┐
//!   └──────┘ ◄──────────────────────────── └──────┘               │
//!     ▲  │     COMMIT, PREPARE TRANSACTION     │                  │ the savepoint
//!     │  │     or ROLLBACK is answered         │ an error, or     │ around the failure
//!     │  │                                     │ a lost link      │ is undone
//!     │  │     the first batch fails, or       ▼                  │
//!     │  │     a queued write is lost      ┌────────┐             │
//!     │  └───────────────────────────────► │ Failed │ ────────────┘
//!     └─────────────────────────────────── └────────┘
//!              a rollback
//! ```
//!
//! `Failed` refuses every statement and every commit. It also records what the server still has
//! ([`ServerState`](transaction::ServerState)), which decides whether the rollback sends anything.
//!
//! Its connection ([`ConnectionState`]):
//!
//! ```text
//!                  Next::Borrow, for the first batch
//!   ┌──────┐ ──────────────────────────────────────────────────────► ┌──────────┐
//!   │ none │ ◄── Next::Release: no transaction, and clean or reset ── │ borrowed │
//!   └──────┘ ◄── Next::Close: lost, cancelled, or not reset ───────── └──────────┘
//! ```
//!
//! A direct connection is normally kept until the session ends, and a pooler's is released after
//! each transaction ([`Mode`](config::Mode)). Either goes back sooner when the session must move to
//! another node or connection, or is idle while its response streams. If the server has said that
//! the session's last commit can have no effect, [`Next::CommitAndRelease`] ends both the
//! transaction and the loan at once.
//!
//! # The order of calls
//!
//! A driver takes one [`Call`] at a time through these steps:
//!
//! 1. [`Rules::start`] plans the call, as a list of [`Op`]s.
//! 2. [`Rules::next`] performs ops until one needs the outside world, and returns a [`Next`].
//! 3. The driver does that, and reports back with [`Rules::borrowed`], [`Rules::replied`] or
//!    [`Rules::reached`]. `Release`, `CommitAndRelease` and `Close` need no report.
//! 4. It repeats from step 2, until `next` gives [`Next::Answer`].
//!
//! After `next` and after each report, the driver applies [`Rules::take_events`] before it does
//! anything else. `start` takes a fresh [`SharedView`] of the invocation. The view can change while
//! the driver waits, so [`Rules::see`] takes another after each report.
//!
//! # One statement
//!
//! A guest opens a savepoint and runs an insert in it, and then its handler succeeds:
//!
//! | the driver calls | the rules |
//! | --- | --- |
//! | `start(Block(1, OpenSavepoint))`, `next` | note the savepoint as unsent, and answer at once |
//! | `start(Execute(insert))` | plan `[Run]` (`plan/calls.rs`) |
//! | `next` | turn `Run` into `Send`, which lacks a connection: `Borrow` (`perform.rs`) |
//! | `borrowed`, `next` | `Exchange` of `BEGIN; SAVEPOINT txhost_1; insert; Sync` (`framing.rs`) |
//! | `replied` | the transaction is `Open`, and the tag says that it wrote (`outcome/`) |
//! | `next` | `Answer`, with the rows |
//! | `start(Block(1, Keep))`, `next` | answer at once; a later statement would carry the RELEASE |
//! | `start(Host(Finish))`, `next` | `Exchange` of `COMMIT; Sync`, and the event `CommitStarted` |
//! | `replied` | the tag is `COMMIT`: the events `CommitDecided` and `Escaped` |
//! | `next`, `next` | `Release`, and then `Answer` |
//!
//! `tests/mod.rs` runs this example.

mod batch;
mod blocks;
mod config;
mod connection;
mod event;
mod framing;
mod host_sql;
mod next;
mod outcome;
mod perform;
mod plan;
mod replica;
mod state;
#[cfg(test)]
mod tests;
mod transaction;

use std::sync::Arc;

use txhost_pg::wire::Replies;

pub(crate) use self::batch::{Batch, Purpose};
pub(crate) use self::config::{Config, SharedView};
pub(crate) use self::connection::ConnectionState;
pub(crate) use self::event::SessionEvent;
pub(crate) use self::next::Next;
use self::plan::{Op, Plan};
use self::state::State;
use crate::call::Call;
use crate::{Error, Summary};

/// The state machine of one session. The module's docs give the order in which to call it.
pub(crate) struct Rules {
    state: State,
    /// What is left to do for the call that is under way.
    plan: Plan,
}

impl Rules {
    pub fn new(config: Config) -> Self {
        Self { state: State::new(config), plan: Plan::default() }
    }

    /// Begins a call. The one before must have been answered.
    pub fn start(&mut self, call: Call, view: SharedView) {
        self.state.view = view;
        self.plan = plan::of(call, &mut self.state).unwrap_or_else(Plan::refused);
    }

    pub fn see(&mut self, view: SharedView) {
        self.state.view = view;
    }

    /// What the driver is to do now. Once the view is aborted, only clean-ups are sent.
    pub fn next(&mut self) -> Next {
        if self.state.connection.take_if(|connection| connection.is_lost).is_some() {
            return Next::Close;
        }
        while let Some(op) = self.plan.ops.pop_front() {
            match perform::perform(op, &mut self.state, &mut self.plan) {
                Ok(Some(next)) => return next,
                Ok(None) => {}
                Err(error) => self.plan.fail(error),
            }
        }
        Next::Answer(std::mem::take(&mut self.plan).answer)
    }

    /// Reports on [`Next::Borrow`].
    pub fn borrowed(&mut self, connection: Result<ConnectionState, Error>) {
        match (connection, self.plan.ops.front()) {
            (Ok(connection), _) => self.state.connection = Some(connection),
            (Err(error), Some(Op::Send(batch))) => {
                let error = self.state.refuse(error, &batch.queries);
                self.plan.fail(error);
            }
            (Err(error), _) => self.plan.fail(error),
        }
    }

    /// Reports on [`Next::Reach`].
    pub fn reached(&mut self, has_reached: bool) {
        if let Some(Op::FollowMaster { is_caught_up, .. }) = self.plan.ops.front_mut() {
            *is_caught_up = Some(has_reached);
        }
    }

    /// Reports on [`Next::Exchange`]. `cancelled` says that a cancel was sent while the batch ran.
    pub fn replied(&mut self, batch: Batch, replies: Replies, cancelled: bool) {
        outcome::apply(batch, replies, cancelled, &mut self.state, &mut self.plan);
    }

    /// What the rest of the invocation has yet to be told, oldest first.
    pub fn take_events(&mut self) -> impl Iterator<Item = SessionEvent> {
        self.state.events.drain(..)
    }

    /// Whether another connection would do as well for whatever comes next.
    pub fn can_spare_connection(&self) -> bool {
        let state = &self.state;
        !state.in_transaction()
            && state.blocks.open.is_empty()
            && state.prepared.is_none()
            && state.connection.as_ref().is_some_and(ConnectionState::is_plain)
    }

    /// The tenant's schema in the present transaction.
    pub fn schema(&self) -> Option<&Arc<str>> {
        self.state.activity.identity.as_ref()?.schema.as_ref()
    }

    /// Whether the server holds a transaction that needs ending.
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
