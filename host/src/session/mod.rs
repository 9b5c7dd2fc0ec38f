//! Sessions and their transactions. Nothing here knows of wasm or HTTP.
//!
//! An invocation has one [`Scope`] and one or more [`Context`]s. A context holds a [`Session`] for
//! each database and role. A session is a handle on a worker task, which owns the connection and
//! so can clean up after an invocation that is gone.

mod abridge;
mod budget;
mod codec;
mod command;
mod context;
mod effects;
mod error;
mod grants;
mod handle;
mod journal;
mod options;
mod own;
mod positions;
mod resources;
mod scope;
pub(crate) mod sql;
mod value;
mod worker;

pub(crate) use budget::{Budget, Charge};
pub use command::Pending;
pub(crate) use command::{AtomicMode, Misuse, State};
pub use context::Context;
pub(crate) use effects::Escape;
pub(crate) use error::{Error, Kind, Reason};
pub(crate) use grants::{Grants, check_schema_name};
pub use grants::{SchemaPattern, SessionLimits};
pub use handle::Session;
pub use journal::Warnings;
pub(crate) use journal::{Action, Detail, Event, Journal};
pub(crate) use options::Isolation;
pub use options::Options;
pub(crate) use own::OwnStatement;
pub(crate) use positions::Positions;
pub use resources::{Block, CopyIn, Cursor};
pub(crate) use scope::Scope;
pub(crate) use value::{Array, Column, Dimension, Rows, Scalar, Value};
