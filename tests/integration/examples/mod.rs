//! The projects in `examples/` do what they promise.

pub mod orders;
