//! The atomic and savepoint blocks that are open.

use super::{Batch, Purpose};

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Kind {
    Atomic,
    /// Its SAVEPOINT travels with the next statement, in this transaction or a later one.
    UnsentSavepoint,
    Savepoint,
}

/// Outermost first.
#[derive(Default)]
pub(super) struct Blocks {
    pub open: Vec<(u64, Kind)>,
    /// A kept savepoint, whose RELEASE also travels with the next statement.
    pub kept: Option<u64>,
}

impl Blocks {
    pub fn position(&self, id: u64) -> Option<usize> {
        self.open.iter().rposition(|(open, _)| *open == id)
    }

    pub fn savepoint_depth(&self) -> u32 {
        self.open.iter().filter(|(_, kind)| *kind != Kind::Atomic).count() as u32
    }

    pub fn push_unsent(&self, batch: &mut Batch) {
        if let Some(id) = self.kept {
            batch.command(Purpose::Release, format!("RELEASE txhost_{id}"));
        }
        for (id, _) in self.open.iter().filter(|(_, kind)| *kind == Kind::UnsentSavepoint) {
            batch.command(Purpose::Savepoint(*id), format!("SAVEPOINT txhost_{id}"));
        }
    }

    pub fn mark_sent(&mut self, id: u64) {
        if let Some(position) = self.position(id) {
            self.open[position].1 = Kind::Savepoint;
        }
    }

    /// The transaction has ended, and the blocks cover what follows.
    pub fn mark_unsent(&mut self) {
        self.kept = None;
        for (_, kind) in self.open.iter_mut().filter(|(_, kind)| *kind == Kind::Savepoint) {
            *kind = Kind::UnsentSavepoint;
        }
    }
}
