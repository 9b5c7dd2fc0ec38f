//! The `txhost` schema, and the migrations of a component's own tables.

mod format;
mod migration;
mod owner;

pub(crate) use format::FORMAT;
pub(crate) use migration::Migration;
pub(crate) use owner::Owner;
