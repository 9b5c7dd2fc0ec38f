//! A number of bytes that an invocation may hold in the host at once.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

#[derive(Clone, Debug)]
pub struct Budget(Arc<AtomicUsize>);

/// Bytes taken from a budget, and given back on drop.
#[derive(Debug)]
pub struct Charge {
    budget: Budget,
    bytes: usize,
}

impl Budget {
    pub fn new(bytes: usize) -> Self {
        Self(Arc::new(bytes.into()))
    }

    /// A charge of nothing yet.
    pub fn open(&self) -> Charge {
        Charge { budget: self.clone(), bytes: 0 }
    }

    pub fn take(&self, bytes: usize) -> Option<Charge> {
        let mut charge = self.open();
        charge.add(bytes).then_some(charge)
    }
}

impl Charge {
    /// How much more the budget has.
    pub fn room(&self) -> usize {
        self.budget.0.load(Relaxed)
    }

    /// Takes more, if the budget has it.
    #[must_use]
    pub fn add(&mut self, bytes: usize) -> bool {
        let taken =
            self.budget.0.fetch_update(Relaxed, Relaxed, |left| left.checked_sub(bytes)).is_ok();
        if taken {
            self.bytes += bytes;
        }
        taken
    }
}

impl Drop for Charge {
    fn drop(&mut self) {
        self.budget.0.fetch_add(self.bytes, Relaxed);
    }
}
