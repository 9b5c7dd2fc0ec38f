//! The task that owns a session's connection and runs its calls in order.

mod blocks;
mod borrowing;
mod chronicle;
mod copy;
mod cursors;
mod ending;
mod failure;
mod flight;
mod own;
mod pipeline;
mod scripts;
mod transaction;

use std::sync::Arc;
use std::time::Instant;

use parking_lot::Mutex;
use tokio_util::sync::CancellationToken;

use self::blocks::Blocks;
use self::copy::ActiveCopy;
use self::cursors::OpenCursor;
use self::transaction::{Queue, Transaction};
use super::command::{Answer, Command, Then};
use super::handle::{Inbox, Shared};
use super::options::Identity;
use super::sql::Effect;
use super::{Error, Options, Reason, Rows, State};
use crate::cluster::{Database, Lease, Role};

pub(super) struct Worker {
    shared: Arc<Shared>,
    database: Arc<Database>,
    role: Role,
    abort: CancellationToken,
    options: Options,
    /// What the context's master session on this database has selected.
    inherited: Arc<Mutex<Identity>>,
    /// The schema of the current or last transaction.
    schema: Option<Arc<str>>,
    lease: Option<Lease>,
    /// The most that any statement on this lease may have done.
    lease_effect: Effect,
    /// The same, for its earlier transactions: state that another connection would lack.
    held_effect: Effect,
    transaction: Transaction,
    queue: Queue,
    blocks: Blocks,
    cursors: Vec<OpenCursor>,
    copy: Option<ActiveCopy>,
    statements: u64,
    /// Among the invocation's sessions, for the journal.
    number: u32,
    last_heard: Instant,
}

impl Worker {
    pub fn new(
        shared: Arc<Shared>,
        database: Arc<Database>,
        role: Role,
        inherited: Arc<Mutex<Identity>>,
        abort: CancellationToken,
    ) -> Box<Self> {
        Box::new(Self {
            number: shared.scope.journal.number_session(),
            last_heard: Instant::now(),
            shared,
            database,
            role,
            abort,
            options: Options::default(),
            inherited,
            schema: None,
            lease: None,
            lease_effect: Effect::Reads,
            held_effect: Effect::Reads,
            transaction: Transaction::Idle,
            queue: Queue::default(),
            blocks: Blocks::default(),
            cursors: Vec::new(),
            copy: None,
            statements: 0,
        })
    }

    pub async fn run(mut self: Box<Self>, mut inbox: Inbox) {
        while let Some(Some((command, reply))) = self.abort.run_until_cancelled(inbox.recv()).await
        {
            let last = matches!(command, Command::Finish);
            let answer = self.handle(command).await;
            if let Err(error) = &answer {
                self.shared.scope.effects.failed(error);
            }
            self.publish_state();
            if last {
                inbox.close();
            }
            if let Some(reply) = reply {
                let _ = reply.send(answer);
            }
            if last {
                break;
            }
        }
        drop(inbox);
        self.roll_back(Then::Release).await;
    }

    async fn handle(&mut self, command: Command) -> Answer {
        match command {
            Command::Execute(work) => return self.execute(Some(work)).await.map(|done| done.rows),
            Command::Queue(write) => self.queue.push(write.map(|work| self.with_tenant(work))),
            Command::Flush => _ = self.execute(None).await?,
            Command::Commit => self.commit_early().await?,
            Command::Rollback(then) => self.roll_back(then).await,
            Command::Configure(changes) => self.configure(&changes)?,
            Command::OpenAtomic { id, mode } => Box::pin(self.open_atomic(id, mode)).await?,
            Command::OpenSavepoint { id } => Box::pin(self.open_savepoint(id)).await?,
            Command::KeepBlock { id } => Box::pin(self.keep_block(id)).await?,
            Command::UndoBlock { id } => Box::pin(self.undo_block(id)).await,
            Command::OpenCursor { id, declare, batch_size } => {
                Box::pin(self.open_cursor(id, declare, batch_size)).await?
            }
            Command::Fetch { id } => return Box::pin(self.fetch(id)).await,
            Command::CloseCursor { id } => Box::pin(self.close_cursor(id)).await,
            Command::OpenCopy { id, work } => Box::pin(self.open_copy(id, work)).await?,
            Command::WriteCopy { id, data, charge: _charge } => {
                Box::pin(self.write_copy(id, data)).await?
            }
            Command::FinishCopy { id } => return Box::pin(self.finish_copy(id)).await,
            Command::AbandonCopy { id } => self.abandon_copy(Some(id)),
            Command::Consult(work) => return Box::pin(self.consult(work)).await,
            Command::Record(work) => Box::pin(self.record(work)).await?,
            Command::Settle => self.settle().await?,
            Command::CheckConstraints => Box::pin(self.check_constraints()).await?,
            Command::Finish => {
                self.settle().await?;
                self.commit(Then::Release).await?;
            }
        }
        Ok(Rows::default())
    }

    fn configure(&mut self, changes: &Options) -> Result<(), Error> {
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
        if self.role == Role::Master {
            self.inherited.lock().merge(&changes.identity);
        }
        Ok(())
    }

    /// The schema and settings of its transactions.
    fn identity(&self) -> Identity {
        let mut identity = self.inherited.lock().clone();
        identity.merge(&self.options.identity);
        identity
    }

    fn in_transaction(&self) -> bool {
        !matches!(self.transaction, Transaction::Idle) || !self.queue.is_empty()
    }

    fn is_read_only(&self) -> bool {
        self.role == Role::Replica || self.options.read_only == Some(true)
    }

    /// An atomic block suspends autocommit.
    fn autocommits(&self) -> bool {
        self.options.autocommit == Some(true) && self.blocks.is_empty()
    }

    fn publish_state(&self) {
        *self.shared.state.lock() = State {
            in_transaction: self.in_transaction(),
            failed: self.transaction.check().is_err(),
            savepoint_depth: self.blocks.savepoint_depth(),
            isolation: self.options.isolation,
            statements: self.statements,
            writing: !self.is_read_only() && (self.transaction.wrote() || !self.queue.is_empty()),
        };
    }
}
