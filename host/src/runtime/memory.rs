//! The memory limit of one instance.

use wasmtime::{ResourceLimiter, bail};

/// Counts all of an instance's memories together. Passing the limit is a trap, which no guest can
/// catch.
pub(super) struct MemoryLimit {
    limit: usize,
    used: usize,
    /// What a new instance uses.
    start: usize,
}

impl MemoryLimit {
    pub fn new(limit: usize) -> Self {
        Self { limit, used: 0, start: 0 }
    }

    pub fn mark_start(&mut self) {
        self.start = self.used;
    }

    /// Whether the instance still has half of the headroom that it started with. Memory never
    /// shrinks, so reusing a leaking instance would make a later invocation trap.
    pub fn is_mostly_free(&self) -> bool {
        self.used <= self.start.midpoint(self.limit)
    }
}

impl ResourceLimiter for MemoryLimit {
    fn memory_growing(
        &mut self,
        current: usize,
        desired: usize,
        _maximum: Option<usize>,
    ) -> wasmtime::Result<bool> {
        self.used = self.used.saturating_add(desired.saturating_sub(current));
        if self.used > self.limit {
            bail!("the guest passed its memory limit of {}", bytesize::ByteSize(self.limit as u64));
        }
        Ok(true)
    }

    /// The pooling allocator already bounds tables.
    fn table_growing(
        &mut self,
        _current: usize,
        _desired: usize,
        _maximum: Option<usize>,
    ) -> wasmtime::Result<bool> {
        Ok(true)
    }
}
