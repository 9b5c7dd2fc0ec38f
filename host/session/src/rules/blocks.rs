//! The atomic and savepoint blocks that are open.

use super::batch::{Batch, Purpose};

#[derive(Clone, Copy, PartialEq)]
pub(super) enum BlockKind {
    Atomic,
    /// The SAVEPOINT command will travel with the next statement, in this transaction or a later
    /// one.
    UnsentSavepoint,
    Savepoint,
}

#[derive(Default)]
pub(super) struct Blocks {
    /// Outermost first.
    pub open: Vec<(u64, BlockKind)>,
    /// A kept savepoint, whose RELEASE also travels with the next statement.
    pub kept: Option<u64>,
}

impl Blocks {
    pub fn position(&self, id: u64) -> Option<usize> {
        self.open.iter().rposition(|(open, _)| *open == id)
    }

    pub fn savepoint_depth(&self) -> u32 {
        self.open.iter().filter(|(_, kind)| *kind != BlockKind::Atomic).count() as u32
    }

    pub fn push_unsent(&self, batch: &mut Batch) {
        if let Some(id) = self.kept {
            batch.command(Purpose::Release, format!("RELEASE txhost_{id}"));
        }
        for (id, _) in self.open.iter().filter(|(_, kind)| *kind == BlockKind::UnsentSavepoint) {
            batch.command(Purpose::Savepoint(*id), format!("SAVEPOINT txhost_{id}"));
        }
    }

    pub fn mark_sent(&mut self, id: u64) {
        if let Some(position) = self.position(id) {
            self.open[position].1 = BlockKind::Savepoint;
        }
    }

    /// The transaction has ended, so the open savepoints must be set again in the next one.
    pub fn mark_unsent(&mut self) {
        self.kept = None;
        for (_, kind) in self.open.iter_mut().filter(|(_, kind)| *kind == BlockKind::Savepoint) {
            *kind = BlockKind::UnsentSavepoint;
        }
    }
}
