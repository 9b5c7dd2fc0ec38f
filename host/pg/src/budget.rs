//! A number of bytes that an invocation may hold in the host at once.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

/// The bytes that are still free. Clones share one count.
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

    /// An empty charge, which `Charge::add` grows.
    pub fn open(&self) -> Charge {
        Charge { budget: self.clone(), bytes: 0 }
    }

    /// A charge of `bytes`, or `None` if the budget has fewer left.
    pub fn take(&self, bytes: usize) -> Option<Charge> {
        let mut charge = self.open();
        charge.add(bytes).then_some(charge)
    }
}

impl Charge {
    /// How many bytes the budget has left.
    pub(crate) fn remaining(&self) -> usize {
        self.budget.0.load(Relaxed)
    }

    /// Takes `bytes` more from the budget. False, and nothing is taken, if it has fewer left.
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
