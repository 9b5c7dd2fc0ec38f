//! The memory limit of one instance.

use wasmtime::{ResourceLimiter, bail};

/// Counts all of an instance's memories together. Passing the limit traps, so no guest can catch it.
pub(super) struct MemoryLimit {
    limit: usize,
    used: usize,
}

impl MemoryLimit {
    pub fn new(limit: usize) -> Self {
        Self { limit, used: 0 }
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
