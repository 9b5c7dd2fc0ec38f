//! A guest's instances: their sandbox, limits, images and reuse.

mod host_memory;
mod images;
mod limits;
mod outbound;
mod pool;
mod released;
mod reuse;
