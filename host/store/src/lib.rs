//! The `txhost` schema, and the migrations of a component's own tables.

#![allow(missing_docs, reason = "only txhost uses this crate, and most names need no doc")]

pub mod access;
pub mod format;
pub mod jobs;
pub mod keys;
mod migration;
mod owner;
pub mod prepared;
pub mod queue;
pub mod schedules;
pub mod sql_check;
pub mod statements;
pub mod versions;

pub use format::FORMAT;
pub use migration::{Care, Key, Migration, Tenants};
pub use owner::Owner;

/// The schema is there, but no host may use it as it is.
#[derive(Debug, thiserror::Error)]
pub enum Refusal {
    #[error(
        "the txhost schema has format {0}, which is newer than this txhost knows ({FORMAT}); upgrade txhost"
    )]
    NewerFormat(usize),
    #[error(
        "the role {0}, which guests use, can write the stored components, so they are not served; \
         put a role in `master` that is no superuser and has no part in the role of TXHOST_OWNER_URL"
    )]
    Writable(String),
}
