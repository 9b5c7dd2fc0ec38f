//! A guest's instances: their sandbox, limits, snapshots and reuse.

pub mod host_memory;
pub mod limits;
pub mod outbound;
pub mod released;
pub mod reuse;
pub mod snapshot;
