//! The memory limit of one instance.

use std::sync::Arc;

use wasmtime::{ResourceLimiterAsync, bail};

use super::Place;

/// Counts all of an instance's memories together. Passing the component's `memory` is a trap, which
/// no guest can catch. Growth that `max_memory` has no room for waits.
pub(in crate::runtime) struct MemoryLimit {
    place: Arc<Place>,
    used: usize,
}

impl MemoryLimit {
    pub fn new(place: Arc<Place>) -> Self {
        Self { place, used: 0 }
    }

    pub fn used(&self) -> usize {
        self.used
    }

    /// Whether the instance still has half of the headroom that it had with its app loaded. Memory
    /// never shrinks, so reusing a leaking instance would make a later invocation trap.
    pub fn is_mostly_free(&self) -> bool {
        let app = &self.place.app;
        self.used <= app.loaded.bytes.midpoint(app.config.memory)
    }
}

#[async_trait::async_trait]
impl ResourceLimiterAsync for MemoryLimit {
    async fn memory_growing(
        &mut self,
        current: usize,
        desired: usize,
        _maximum: Option<usize>,
    ) -> wasmtime::Result<bool> {
        self.used = self.used.saturating_add(desired.saturating_sub(current));
        let limit = self.place.app.config.memory;
        if self.used > limit {
            bail!("the guest passed its memory limit of {}", bytesize::ByteSize(limit as u64));
        }
        self.place.grow_to(self.used).await?;
        Ok(true)
    }

    /// The pooling allocator already bounds tables.
    async fn table_growing(
        &mut self,
        _current: usize,
        _desired: usize,
        _maximum: Option<usize>,
    ) -> wasmtime::Result<bool> {
        Ok(true)
    }
}
