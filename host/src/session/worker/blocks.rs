//! Atomic and savepoint blocks.

use std::fmt::Write;

use super::Worker;
use super::flight::{Flight, Purpose};
use super::transaction::{Damage, Queue, Transaction};
use crate::session::command::Then;
use crate::session::{AtomicMode, Error, Reason};

#[derive(Clone, Copy, PartialEq)]
enum Kind {
    Atomic,
    /// Its SAVEPOINT travels with the next statement, in this transaction or a later one.
    UnsentSavepoint,
    Savepoint,
}

/// The open blocks, outermost first. Ids rise with time.
#[derive(Default)]
pub(super) struct Blocks {
    open: Vec<(u64, Kind)>,
    /// A kept savepoint, whose RELEASE also travels with the next statement.
    kept: Option<u64>,
}

impl Blocks {
    pub fn is_empty(&self) -> bool {
        self.open.is_empty()
    }

    pub fn outermost(&self) -> Option<u64> {
        self.open.first().map(|(id, _)| *id)
    }

    pub fn savepoint_depth(&self) -> u32 {
        self.open.iter().filter(|(_, kind)| *kind != Kind::Atomic).count() as u32
    }

    pub fn unsent_script(&self) -> Option<String> {
        let mut script = self.kept.map(|id| format!("RELEASE txhost_{id};")).unwrap_or_default();
        for (id, _) in self.open.iter().filter(|(_, kind)| *kind == Kind::UnsentSavepoint) {
            let _ = write!(script, "SAVEPOINT txhost_{id};");
        }
        Some(script).filter(|script| !script.is_empty())
    }

    pub fn mark_sent(&mut self) {
        self.replace(Kind::UnsentSavepoint, Kind::Savepoint);
    }

    pub fn mark_unsent(&mut self) {
        self.replace(Kind::Savepoint, Kind::UnsentSavepoint);
    }

    fn replace(&mut self, old: Kind, new: Kind) {
        self.kept = None;
        self.open.iter_mut().filter(|(_, kind)| *kind == old).for_each(|(_, kind)| *kind = new);
    }

    fn position(&self, id: u64) -> Option<usize> {
        self.open.iter().rposition(|(open, _)| *open == id)
    }
}

impl Worker {
    pub(super) async fn open_atomic(&mut self, id: u64, mode: AtomicMode) -> Result<(), Error> {
        match mode {
            _ if !self.in_transaction() => {}
            AtomicMode::Commit => self.commit_early().await?,
            AtomicMode::Rollback => self.roll_back(Then::Keep).await,
            // Whatever failed before the block must not be cleared by undoing it.
            AtomicMode::Append => _ = self.execute(None).await?,
            AtomicMode::Raise => {
                let message = "a transaction is already open; end it before the atomic block, or choose another mode";
                return Err(Error::new(Reason::TransactionOpen, message));
            }
        }
        self.blocks.open.push((id, Kind::Atomic));
        Ok(())
    }

    pub(super) async fn open_savepoint(&mut self, id: u64) -> Result<(), Error> {
        // Earlier writes go first, so that undoing the block can hide neither them nor their errors.
        self.execute(None).await?;
        self.require_transactions("a savepoint")?;
        self.blocks.open.push((id, Kind::UnsentSavepoint));
        Ok(())
    }

    pub(super) fn require_transactions(&self, what: &str) -> Result<(), Error> {
        if self.autocommits() {
            let message =
                format!("{what} needs a transaction; turn autocommit off, or use an atomic block");
            return Err(Error::new(Reason::NeedsTransaction, message));
        }
        Ok(())
    }

    pub(super) async fn keep_block(&mut self, id: u64) -> Result<(), Error> {
        let ended = || Error::new(Reason::AlreadyEnded, "this block is not open");
        let position = self.blocks.position(id).ok_or_else(ended)?;
        if let Some(&(unfinished, _)) = self.blocks.open.get(position + 1) {
            self.undo_block(unfinished).await;
        }
        self.abandon_copy(None);
        let kept = match self.blocks.open[position].1 {
            Kind::Atomic => self.commit(Then::Keep).await,
            _ => self.execute(None).await.map(drop),
        };
        if kept.is_err() {
            self.undo_block(id).await;
        } else if let Some((_, Kind::Savepoint)) = self.blocks.open.pop() {
            self.blocks.kept = Some(id);
        }
        kept
    }

    /// Undoes the block and every block still open inside it.
    pub(super) async fn undo_block(&mut self, id: u64) {
        let Some(position) = self.blocks.position(id) else {
            return;
        };
        let undone = self.blocks.open.split_off(position);
        if undone.iter().any(|(_, kind)| *kind == Kind::Atomic) {
            return self.roll_back(Then::Keep).await;
        }
        self.queue = Queue::default();
        self.copy = None;
        self.cursors.retain(|cursor| cursor.id < id);
        let wrote = self.transaction.wrote();
        match (&self.transaction, undone[0].1) {
            (Transaction::Failed { damage: Damage::Lost, .. }, _) => {}
            (_, Kind::Savepoint) => {
                self.transaction = Transaction::Open { wrote };
                self.blocks.kept = None;
                let mut flight = Flight::default();
                flight.push_script(
                    Purpose::Undo,
                    format!("ROLLBACK TO txhost_{id}; RELEASE txhost_{id}"),
                );
                // If this fails, the transaction is failed, and the next call says so.
                let _ = self.land(flight).await;
            }
            (Transaction::Failed { damage: Damage::Local { begun }, .. }, _) => {
                self.transaction =
                    if *begun { Transaction::Open { wrote } } else { Transaction::Idle };
            }
            _ => {}
        }
    }
}
