//! wasmtime, and the glue between the WIT and the host's own types.

mod bindings;
mod db;
mod engine;
mod guest;
mod memory;
mod outbound;
mod output;
mod program;
mod slices;
mod snapshot;

pub(crate) use engine::Engine;
pub(crate) use guest::Guest;
pub(crate) use program::Program;
