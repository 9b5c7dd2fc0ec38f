//! All that the rules know of a session.

use std::sync::Arc;

use txhost_pg::cluster::{Borrower, Position, ResetPolicy, Role};

use super::blocks::Blocks;
use super::config::{Config, Mode, SharedView};
use super::connection::ConnectionState;
use super::event::SessionEvent;
use super::transaction::{Activity, Queue, Transaction};
use crate::call::{Query, Writes};
use crate::options::Identity;
use crate::sql::SqlImpact;
use crate::{Error, Isolation, Options, Reason};

pub(super) struct State {
    pub config: Config,
    pub view: SharedView,
    /// The events that the driver has yet to take.
    pub events: Vec<SessionEvent>,
    pub options: Options,
    pub transaction: Transaction,
    pub activity: Activity,
    pub queue: Queue,
    pub blocks: Blocks,
    pub connection: Option<ConnectionState>,
    /// A connection that may have held the guest's own settings is gone, and the guest was not
    /// told.
    pub has_lost_state: bool,
    /// The name under which the last transaction is, or may be, prepared.
    pub prepared: Option<String>,
}

impl State {
    pub fn new(config: Config) -> Self {
        Self {
            config,
            view: SharedView::default(),
            events: Vec::new(),
            options: Options::default(),
            transaction: Transaction::Idle,
            activity: Activity::default(),
            queue: Queue::default(),
            blocks: Blocks::default(),
            connection: None,
            has_lost_state: false,
            prepared: None,
        }
    }

    pub fn configure(&mut self, changes: &Options) -> Result<(), Error> {
        if self.in_transaction() {
            let message = "options cannot change inside a transaction; \
                           set them before its first statement, or commit first";
            return Err(Error::new(Reason::OptionTooLate, message));
        }
        if self.config.role == Role::Replica && changes.read_only == Some(false) {
            let message = "a replica session is always read-only; write through the master";
            return Err(Error::new(Reason::BadOption, message));
        }
        if changes.autocommit == Some(true) && self.blocks.savepoint_depth() > 0 {
            let message = "autocommit cannot be turned on inside a savepoint";
            return Err(Error::new(Reason::OptionTooLate, message));
        }
        self.options = self.options.merged(changes)?;
        if self.config.role == Role::Master && !changes.identity.is_empty() {
            self.view.identity = Arc::new(self.view.identity.merged(&changes.identity));
            self.events.push(SessionEvent::IdentityChanged(self.view.identity.clone()));
        }
        Ok(())
    }

    /// The schema and settings that a transaction would begin with now.
    pub fn identity(&self) -> Arc<Identity> {
        if self.config.role == Role::Master || self.options.identity.is_empty() {
            return self.view.identity.clone();
        }
        Arc::new(self.view.identity.merged(&self.options.identity))
    }

    pub fn borrower(&self, identity: &Identity) -> Borrower {
        Borrower { component: self.config.component.clone(), schema: identity.schema.clone() }
    }

    /// How far the node of a new connection must have got. Only the master has `Position::UNKNOWN`,
    /// so that stands for work which a standby would refuse.
    pub fn position_to_borrow(&self) -> Position {
        let needs_master = self.config.role == Role::Replica
            && (self.options.isolation == Some(Isolation::Serializable)
                || self.view.avoids_standbys);
        if needs_master { Position::UNKNOWN } else { self.view.required_position }
    }

    /// Whether to ask for the log's position after a commit.
    pub fn asks_position(&self) -> bool {
        let tells = |connection: &ConnectionState| !connection.capabilities.hides_commit_position;
        self.view.has_replicas && self.connection.as_ref().is_some_and(tells)
    }

    /// Whether the host's own commands may be prepared. SQL that is not plain can deallocate them.
    pub fn may_prepare(&self) -> bool {
        self.connection.as_ref().is_some_and(ConnectionState::is_plain)
    }

    pub fn in_transaction(&self) -> bool {
        !matches!(self.transaction, Transaction::Idle) || !self.queue.is_empty()
    }

    pub fn is_read_only(&self) -> bool {
        self.config.role == Role::Replica || self.options.read_only == Some(true)
    }

    /// An atomic block suspends autocommit.
    pub fn autocommits(&self) -> bool {
        self.options.autocommit == Some(true) && self.blocks.open.is_empty()
    }

    pub fn writes(&self) -> Writes {
        match self.activity.writes() {
            Writes::Some => Writes::Some,
            _ if !self.queue.is_empty() => Writes::Unknown,
            writes => writes,
        }
    }

    /// Whether the connection must be reset before it goes back to the pool.
    pub fn needs_reset(&self) -> bool {
        self.connection.as_ref().is_some_and(|connection| {
            self.config.mode != Mode::Direct
                || self.config.reset == ResetPolicy::Always
                || connection.needs_reset
                || !connection.is_plain()
        })
    }

    /// Whether the host knows of no reason to await the transaction's commit. That alone never
    /// decides: the server must also say that the commit would have no effect.
    pub fn may_leave_commit_unawaited(&self) -> bool {
        self.activity.impact == SqlImpact::Reads
            && !self.activity.escapes_anyway()
            && self.options.isolation != Some(Isolation::Serializable)
            && self.connection.as_ref().is_some_and(|connection| !connection.is_spoiled)
            && !self.needs_reset()
    }

    /// Takes an error that kept `queries` from being sent. If a queued write was among them, that
    /// write is lost, so the transaction fails.
    pub fn refuse(&mut self, mut error: Error, queries: &[Query]) -> Error {
        if let Some(queued) = queries.first().filter(|query| query.origin.is_queued()) {
            error = error.in_queued(&queued.statement.sql);
            self.transaction.fail(&error);
        }
        error
    }
}
