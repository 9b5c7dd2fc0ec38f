//! Sessions and their transactions. Nothing here knows of wasm or HTTP.
//!
//! One attempt at an invocation has one [`Scope`], and one or more [`Context`]s. A context holds a
//! [`Session`] for each database and role, and commits them together:
//!
//! ```no_run
//! # use std::{pin::pin, sync::Arc};
//! # use txhost_pg::cluster::Role;
//! # use txhost_session::{Context, Error, Scope, Tasks};
//! # async fn invoke(scope: Arc<Scope>) -> Result<(), Error> {
//! let mut tasks = Tasks::new(scope.clone());
//! let handler = async {
//!     let mut context = Context::root(scope);
//!     let session = context.session(None, Role::Master)?;
//!     let mut pending = session.execute("delete from carts", vec![vec![]]).expect("no misuse");
//!     pending.take().await?;
//!     // Dropping the context instead would roll back.
//!     context.commit(std::future::pending()).await
//! };
//! // The sessions' drivers make progress only while `tasks` is polled.
//! let outcome = tasks.beside(pin!(handler)).await;
//! tasks.drain().await;
//! # outcome
//! # }
//! ```
//!
//! Each module imports only those below it:
//!
//! | module | job |
//! | --- | --- |
//! | `context` | opens sessions, and ends them together |
//! | `commit` | the commit across databases, in order or in two phases |
//! | `driver` | one loop for each session, which does the I/O that the rules ask for |
//! | `handle` | the guest's side of a session: checks each call, and queues it for the driver |
//! | `scope` | what an attempt's sessions share: grants, budgets, log positions and the deadline |
//! | `record` | what the invocation did, for logs, traces and checked deploys |
//! | `rules` | what to send for each call, and what the replies mean; no I/O |
//! | the rest | plain values: calls, options, limits, errors, and what SQL text shows |

#![allow(missing_docs, reason = "only txhost uses this crate, and most names need no doc")]

mod call;
mod commit;
mod context;
mod driver;
mod effects;
mod error;
mod handle;
mod limits;
mod options;
mod record;
mod rules;
mod schema;
mod scope;
pub mod sql;

pub use call::{AtomicMode, HostStatement, Summary};
pub use commit::PreparedName;
pub use context::Context;
pub use effects::Escape;
pub use error::{Error, ErrorKind, Reason};
pub use handle::{Block, CopyIn, Cursor, JobKeys, Misuse, Pending, Session};
pub use limits::SessionLimits;
pub use options::{Isolation, Options};
pub use record::{
    Action, Detail, Event, Journal, MAX_RECORDED_STATEMENTS, RecordedStatement, StatementRecorder,
    Warnings,
};
pub use schema::{SchemaPattern, check_schema_name, search_path};
pub use scope::{Grants, Positions, Scope, StreamDeadline, Tasks};
