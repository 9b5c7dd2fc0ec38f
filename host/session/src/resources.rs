//! The guest's handles on blocks, cursors and copies.

use std::sync::Arc;

use bytes::Bytes;
use txhost_pg::budget::{Budget, Charge};
use txhost_pg::wire::Value;

use crate::call::{Call, Origin};
use crate::{AtomicMode, Error, Misuse, Pending, Reason, Session};

/// Names something in the rules, and holds its place under a limit.
struct Handle {
    session: Session,
    id: u64,
    place: Option<Charge>,
}

pub struct Block(Handle);
pub struct Cursor(Handle);
pub struct CopyIn(Handle);

impl Session {
    pub fn atomic(&self, mode: AtomicMode) -> Result<(Block, Pending), Misuse> {
        self.open_block(|id| Call::OpenAtomic(id, mode))
    }

    pub fn savepoint(&self) -> Result<(Block, Pending), Misuse> {
        self.open_block(Call::OpenSavepoint)
    }

    fn open_block(&self, call: impl FnOnce(u64) -> Call) -> Result<(Block, Pending), Misuse> {
        let budget = &self.0.scope.budgets.savepoints;
        let (ticket, opened) = self.open(budget, Reason::TooManySavepoints, |id| Ok(call(id)))?;
        Ok((Block(ticket), opened))
    }

    pub fn open_cursor(
        &self,
        sql: &str,
        params: Vec<Value>,
        batch_size: u32,
    ) -> Result<(Cursor, Pending), Misuse> {
        let (ticket, opened) =
            self.open(&self.0.scope.budgets.streams, Reason::TooManyStreams, |id| {
                if batch_size == 0 {
                    return Err(Error::new(
                        Reason::BadOption,
                        "a stream's batch size must be at least 1",
                    ));
                }
                let prefix = format!("DECLARE txhost_cursor_{id} NO SCROLL CURSOR FOR ");
                let mut declare =
                    self.query(sql, vec![params], Origin::Declare(prefix.len() as u32))?;
                if let Some(statement) = Arc::get_mut(&mut declare.statement) {
                    statement.sql = (prefix + sql).into();
                }
                Ok(Call::OpenCursor { id, declare, batch_size })
            })?;
        Ok((Cursor(ticket), opened))
    }

    pub fn copy_in(&self, sql: &str) -> Result<(CopyIn, Pending), Misuse> {
        let (ticket, opened) =
            self.open(&self.0.scope.budgets.streams, Reason::TooManyStreams, |id| {
                Ok(Call::OpenCopy(id, self.query(sql, Vec::new(), Origin::Copy)?))
            })?;
        Ok((CopyIn(ticket), opened))
    }

    fn open(
        &self,
        budget: &Budget,
        limit: Reason,
        call: impl FnOnce(u64) -> Result<Call, Error>,
    ) -> Result<(Handle, Pending), Misuse> {
        let (id, place) = (self.next_id(), budget.take(1));
        let call = if place.is_some() { call(id) } else { Err(self.0.scope.over_limit(limit)) };
        Ok((Handle { session: self.clone(), id, place }, self.call_checked(call)?))
    }
}

impl Handle {
    fn end(&mut self, call: Call) -> Result<Pending, Misuse> {
        self.place = None;
        self.session.call(call)
    }

    fn abandon(self, call: Call) -> Result<(), Misuse> {
        if self.place.is_some() { self.session.send(call, None).map(drop) } else { Ok(()) }
    }
}

impl Block {
    pub fn keep(&mut self) -> Result<Pending, Misuse> {
        self.0.end(Call::KeepBlock(self.0.id))
    }

    pub fn undo(&mut self) -> Result<Pending, Misuse> {
        self.0.end(Call::UndoBlock(self.0.id))
    }

    pub fn abandon(self) -> Result<(), Misuse> {
        let id = self.0.id;
        self.0.abandon(Call::UndoBlock(id))
    }
}

impl Cursor {
    pub fn fetch(&self) -> Result<Pending, Misuse> {
        self.0.session.call(Call::Fetch(self.0.id))
    }

    pub fn abandon(self) -> Result<(), Misuse> {
        let id = self.0.id;
        self.0.abandon(Call::CloseCursor(id))
    }
}

impl CopyIn {
    pub fn write(&self, data: Bytes) -> Result<Pending, Misuse> {
        let Handle { session, id, .. } = &self.0;
        let scope = &session.0.scope;
        if let Some(charge) = scope.budgets.params.take(data.len()) {
            return session.call(Call::WriteCopy(*id, data, charge));
        }
        // With a chunk missing, the rest must not be kept.
        session.send(Call::AbandonCopy(*id), None)?;
        Ok(Pending::failed(scope.over_limit(Reason::ParamsTooLarge)))
    }

    pub fn finish(&mut self) -> Result<Pending, Misuse> {
        self.0.end(Call::FinishCopy(self.0.id))
    }

    pub fn abandon(self) -> Result<(), Misuse> {
        let id = self.0.id;
        self.0.abandon(Call::AbandonCopy(id))
    }
}
