//! A guest's instances: their sandbox, limits, snapshots and reuse.

mod host_memory;
mod limits;
mod outbound;
mod released;
mod reuse;
mod snapshot;
