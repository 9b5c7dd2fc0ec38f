//! The guest's handles on blocks, cursors and copies.

use std::sync::Arc;

use bytes::Bytes;
use txhost_pg::budget::{Budget, Charge};
use txhost_pg::wire::Value;

use super::{Misuse, Pending, Session};
use crate::call::{BlockCall, Call, CopyCall, CursorCall, Origin};
use crate::{AtomicMode, Error, Reason};

/// Names a block, a cursor or a COPY to the rules, and holds its place under a limit.
struct Handle {
    session: Session,
    id: u64,
    /// `None` once it has ended, or if it was never opened.
    place: Option<Charge>,
}

/// An atomic block or a savepoint.
pub struct Block(Handle);
/// A stream of rows.
pub struct Cursor(Handle);
/// A `COPY … FROM STDIN` that is under way.
pub struct CopyIn(Handle);

impl Session {
    pub fn atomic(&self, mode: AtomicMode) -> Result<(Block, Pending), Misuse> {
        self.open_block(BlockCall::OpenAtomic(mode))
    }

    pub fn savepoint(&self) -> Result<(Block, Pending), Misuse> {
        self.open_block(BlockCall::OpenSavepoint)
    }

    fn open_block(&self, call: BlockCall) -> Result<(Block, Pending), Misuse> {
        let budget = &self.0.scope.budgets.savepoints;
        let (handle, opened) =
            self.open(budget, Reason::TooManySavepoints, |id| Ok(Call::Block(id, call)))?;
        Ok((Block(handle), opened))
    }

    pub fn open_cursor(
        &self,
        sql: &str,
        params: Vec<Value>,
        batch_size: u32,
    ) -> Result<(Cursor, Pending), Misuse> {
        let (handle, opened) =
            self.open(&self.0.scope.budgets.streams, Reason::TooManyStreams, |id| {
                if batch_size == 0 {
                    let message = "a stream's batch size must be at least 1";
                    return Err(Error::new(Reason::BadOption, message));
                }
                let prefix = format!("DECLARE txhost_cursor_{id} NO SCROLL CURSOR FOR ");
                let mut declare =
                    self.query(sql, vec![params], Origin::Declare(prefix.len() as u32))?;
                if let Some(statement) = Arc::get_mut(&mut declare.statement) {
                    statement.sql = (prefix + sql).into();
                }
                Ok(Call::Cursor(id, CursorCall::Open { declare, batch_size }))
            })?;
        Ok((Cursor(handle), opened))
    }

    pub fn copy_in(&self, sql: &str) -> Result<(CopyIn, Pending), Misuse> {
        let (handle, opened) =
            self.open(&self.0.scope.budgets.streams, Reason::TooManyStreams, |id| {
                Ok(Call::Copy(id, CopyCall::Open(self.query(sql, Vec::new(), Origin::Copy)?)))
            })?;
        Ok((CopyIn(handle), opened))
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

    fn abandon(&self, call: Call) -> Result<(), Misuse> {
        if self.place.is_some() { self.session.send(call, None).map(drop) } else { Ok(()) }
    }
}

impl Block {
    pub fn keep(&mut self) -> Result<Pending, Misuse> {
        self.0.end(Call::Block(self.0.id, BlockCall::Keep))
    }

    pub fn undo(&mut self) -> Result<Pending, Misuse> {
        self.0.end(Call::Block(self.0.id, BlockCall::Undo))
    }

    pub fn abandon(self) -> Result<(), Misuse> {
        self.0.abandon(Call::Block(self.0.id, BlockCall::Undo))
    }
}

impl Cursor {
    pub fn fetch(&self) -> Result<Pending, Misuse> {
        self.0.session.call(Call::Cursor(self.0.id, CursorCall::Fetch))
    }

    pub fn abandon(self) -> Result<(), Misuse> {
        self.0.abandon(Call::Cursor(self.0.id, CursorCall::Close))
    }
}

impl CopyIn {
    pub fn write(&self, data: Bytes) -> Result<Pending, Misuse> {
        let Handle { session, id, .. } = &self.0;
        let scope = &session.0.scope;
        if let Some(charge) = scope.budgets.params.take(data.len()) {
            return session.call(Call::Copy(*id, CopyCall::Write(data, charge)));
        }
        // With a chunk missing, the rest must not be kept.
        session.send(Call::Copy(*id, CopyCall::Abandon), None)?;
        Ok(Pending::failed(scope.over_limit(Reason::ParamsTooLarge)))
    }

    pub fn finish(&mut self) -> Result<Pending, Misuse> {
        self.0.end(Call::Copy(self.0.id, CopyCall::Finish))
    }

    pub fn abandon(self) -> Result<(), Misuse> {
        self.0.abandon(Call::Copy(self.0.id, CopyCall::Abandon))
    }
}
