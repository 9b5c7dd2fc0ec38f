//! Sessions and their transactions. Nothing here knows of wasm or HTTP.
//!
//! An invocation has one [`Scope`] and one or more [`Context`]s. A context holds a [`Session`] for
//! each database and role. A session's calls go to its `driver`, which asks the `rules` what to
//! send, and sends that through `wire`.

#![allow(missing_docs, reason = "only txhost uses this crate, and most names need no doc")]

mod abridge;
mod call;
mod context;
mod driver;
mod effects;
mod error;
mod flow;
mod grants;
mod handle;
mod interrupt;
mod journal;
mod options;
mod own;
mod positions;
mod recorder;
mod resources;
mod rules;
mod scope;
pub mod sql;
mod tasks;
mod timeline;
mod two_phase;

pub use call::Pending;
pub use call::{AtomicMode, Misuse, Summary};
pub use context::Context;
pub use effects::Escape;
pub use error::{Error, Kind, Reason};
pub use flow::StreamDeadline;
pub use grants::{Grants, check_schema_name, search_path};
pub use grants::{SchemaPattern, SessionLimits};
pub use handle::Session;
pub use journal::Warnings;
pub use journal::{Action, Detail, Event, Journal};
pub use options::Isolation;
pub use options::Options;
pub use own::{HostStatement, JobKeys};
pub use positions::Positions;
pub use recorder::{MAX_RECORDED_STATEMENTS, RecordedStatement, StatementRecorder};
pub use resources::{Block, CopyIn, Cursor};
pub use scope::Scope;
pub use tasks::Tasks;
pub use two_phase::PreparedName;
