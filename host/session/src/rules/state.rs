//! All that the rules know of a session.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use parking_lot::Mutex;
use txhost_pg::cluster::{Borrower, DatabaseSettings, Position, ResetPolicy, Role};

use super::blocks::Blocks;
use super::transaction::{Activity, Queue, Transaction};
use super::{ConnectionState, Mode};
use crate::call::{Query, Writes};
use crate::options::Identity;
use crate::{Error, Isolation, Options, PreparedName, Reason, Scope};

/// What a context's master session on a database has selected.
pub(crate) type SharedIdentity = Arc<Mutex<Arc<Identity>>>;

pub(super) struct State {
    pub scope: Arc<Scope>,
    pub database: Arc<str>,
    pub mode: Mode,
    pub role: Role,
    pub always_resets: bool,
    pub pool_size: usize,
    pub has_replicas: bool,
    pub options: Options,
    inherited: SharedIdentity,
    pub transaction: Transaction,
    pub activity: Activity,
    pub queue: Queue,
    pub blocks: Blocks,
    pub connection: Option<ConnectionState>,
    /// A connection that may have held the guest's own settings is gone, and the guest was not told.
    pub has_lost_state: bool,
    /// The name under which its last transaction is, or may be, prepared.
    pub prepared: Option<PreparedName>,
}

impl State {
    pub fn new(
        scope: Arc<Scope>,
        database: Arc<str>,
        settings: &DatabaseSettings,
        mode: Mode,
        role: Role,
        inherited: SharedIdentity,
    ) -> Self {
        Self {
            scope,
            database,
            mode,
            role,
            always_resets: settings.reset == ResetPolicy::Always,
            pool_size: settings.pool_size,
            has_replicas: false,
            options: Options::default(),
            inherited,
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
            let message = "options cannot change inside a transaction; set them before its first statement, or commit first";
            return Err(Error::new(Reason::OptionTooLate, message));
        }
        if self.role == Role::Replica && changes.read_only == Some(false) {
            return Err(Error::new(
                Reason::BadOption,
                "a replica session is always read-only; write through the master",
            ));
        }
        if changes.autocommit == Some(true) && self.blocks.savepoint_depth() > 0 {
            return Err(Error::new(
                Reason::OptionTooLate,
                "autocommit cannot be turned on inside a savepoint",
            ));
        }
        self.options = self.options.merged(changes)?;
        if self.role == Role::Master && !changes.identity.is_empty() {
            let mut inherited = self.inherited.lock();
            *inherited = Arc::new(inherited.merged(&changes.identity));
        }
        Ok(())
    }

    /// The schema and settings that a transaction would begin with now.
    pub fn identity(&self) -> Arc<Identity> {
        let inherited = self.inherited.lock().clone();
        if self.role == Role::Master || self.options.identity.is_empty() {
            return inherited;
        }
        Arc::new(inherited.merged(&self.options.identity))
    }

    pub fn borrower(&self, identity: &Identity) -> Borrower {
        Borrower { component: self.scope.grants.component.clone(), schema: identity.schema.clone() }
    }

    /// How far the session's node must have got.
    pub fn required_position(&self) -> Position {
        match self.role {
            Role::Master => Position::default(),
            Role::Replica => self.scope.positions.required(&self.database),
        }
    }

    /// The same for a new connection, which only the master can give where a standby would refuse.
    pub fn position_to_borrow(&self) -> Position {
        let needs_master = self.role == Role::Replica
            && (self.options.isolation == Some(Isolation::Serializable)
                || self.scope.positions.avoid_standbys.load(Relaxed));
        if needs_master { Position::UNKNOWN } else { self.required_position() }
    }

    /// Whether a commit is followed by the question where in the log it lies.
    pub fn asks_position(&self) -> bool {
        self.has_replicas
            && self
                .connection
                .as_ref()
                .is_some_and(|connection| !connection.capabilities.hides_commit_position)
    }

    pub fn in_transaction(&self) -> bool {
        !matches!(self.transaction, Transaction::Idle) || !self.queue.is_empty()
    }

    pub fn is_read_only(&self) -> bool {
        self.role == Role::Replica || self.options.read_only == Some(true)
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
            self.mode != Mode::Direct
                || self.always_resets
                || connection.needs_reset
                || !connection.is_plain()
        })
    }

    /// For an error that kept `queries` from being sent. A queued write among them fails the transaction.
    pub fn refuse(&mut self, mut error: Error, queries: &[Query]) -> Error {
        if let Some(queued) = queries.first().filter(|query| query.origin.is_queued()) {
            error = error.in_queued(&queued.statement.sql);
            self.transaction.fail(&error);
        }
        error
    }
}
