//! The guest's handles on blocks, cursors and copies.

use bytes::Bytes;

use super::command::{Command, Origin};
use super::{AtomicMode, Budget, Charge, Error, Misuse, Pending, Reason, Session, Value};

/// Names something in the worker, and holds its place under a limit.
struct Ticket {
    session: Session,
    id: u64,
    place: Option<Charge>,
}

pub struct Block(Ticket);
pub struct Cursor(Ticket);
pub struct CopyIn(Ticket);

impl Session {
    pub(crate) fn atomic(&self, mode: AtomicMode) -> Result<(Block, Pending), Misuse> {
        self.open_block(|id| Command::OpenAtomic { id, mode })
    }

    pub(crate) fn savepoint(&self) -> Result<(Block, Pending), Misuse> {
        self.open_block(|id| Command::OpenSavepoint { id })
    }

    fn open_block(&self, command: impl FnOnce(u64) -> Command) -> Result<(Block, Pending), Misuse> {
        let budget = &self.shared.scope.budgets.savepoints;
        let (ticket, opened) =
            self.open(budget, Reason::TooManySavepoints, |id| Ok(command(id)))?;
        Ok((Block(ticket), opened))
    }

    pub(crate) fn open_cursor(
        &self,
        sql: &str,
        params: Vec<Value>,
        batch_size: u32,
    ) -> Result<(Cursor, Pending), Misuse> {
        let (ticket, opened) =
            self.open(&self.shared.scope.budgets.streams, Reason::TooManyStreams, |id| {
                if batch_size == 0 {
                    return Err(Error::new(
                        Reason::BadOption,
                        "a stream's batch size must be at least 1",
                    ));
                }
                let prefix = format!("DECLARE txhost_cursor_{id} NO SCROLL CURSOR FOR ");
                let mut declare =
                    self.work(sql, vec![params], Origin::Declare { prefix: prefix.len() as u32 })?;
                declare.sql = (prefix + sql).into();
                Ok(Command::OpenCursor { id, declare, batch_size })
            })?;
        Ok((Cursor(ticket), opened))
    }

    pub(crate) fn copy_in(&self, sql: &str) -> Result<(CopyIn, Pending), Misuse> {
        let (ticket, opened) =
            self.open(&self.shared.scope.budgets.streams, Reason::TooManyStreams, |id| {
                Ok(Command::OpenCopy { id, work: self.work(sql, Vec::new(), Origin::Copy)? })
            })?;
        Ok((CopyIn(ticket), opened))
    }

    fn open(
        &self,
        budget: &Budget,
        limit: Reason,
        command: impl FnOnce(u64) -> Result<Command, Error>,
    ) -> Result<(Ticket, Pending), Misuse> {
        let (id, place) = (self.next_id(), budget.take(1));
        let command =
            if place.is_some() { command(id) } else { Err(self.shared.scope.over_limit(limit)) };
        Ok((Ticket { session: self.clone(), id, place }, self.call_checked(command)?))
    }
}

impl Ticket {
    fn end(&mut self, command: Command) -> Result<Pending, Misuse> {
        self.place = None;
        self.session.call(command)
    }

    fn abandon(self, command: Command) -> Result<(), Misuse> {
        if self.place.is_some() { self.session.tell(command) } else { Ok(()) }
    }
}

impl Block {
    pub(crate) fn keep(&mut self) -> Result<Pending, Misuse> {
        self.0.end(Command::KeepBlock { id: self.0.id })
    }

    pub(crate) fn undo(&mut self) -> Result<Pending, Misuse> {
        self.0.end(Command::UndoBlock { id: self.0.id })
    }

    pub(crate) fn abandon(self) -> Result<(), Misuse> {
        let id = self.0.id;
        self.0.abandon(Command::UndoBlock { id })
    }
}

impl Cursor {
    pub(crate) fn fetch(&self) -> Result<Pending, Misuse> {
        self.0.session.call(Command::Fetch { id: self.0.id })
    }

    pub(crate) fn abandon(self) -> Result<(), Misuse> {
        let id = self.0.id;
        self.0.abandon(Command::CloseCursor { id })
    }
}

impl CopyIn {
    pub(crate) fn write(&self, data: Bytes) -> Result<Pending, Misuse> {
        let Ticket { session, id, .. } = &self.0;
        let scope = &session.shared.scope;
        if let Some(charge) = scope.budgets.params.take(data.len()) {
            return session.call(Command::WriteCopy { id: *id, data, charge });
        }
        // With a chunk missing, the rest must not be kept.
        session.tell(Command::AbandonCopy { id: *id })?;
        Ok(Pending::failed(scope.over_limit(Reason::ParamsTooLarge)))
    }

    pub(crate) fn finish(&mut self) -> Result<Pending, Misuse> {
        self.0.end(Command::FinishCopy { id: self.0.id })
    }

    pub(crate) fn abandon(self) -> Result<(), Misuse> {
        let id = self.0.id;
        self.0.abandon(Command::AbandonCopy { id })
    }
}
