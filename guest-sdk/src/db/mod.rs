//! SQL in the invocation's transaction.
//!
//! [`session`] gives the same session from any function, so nothing needs passing down:
//!
//! ```
//! use txhost_sdk::prelude::*;
//!
//! async fn balance(account: i64) -> Result<i64> {
//!     let sql = "select balance from accounts where id = $1";
//!     Ok(db::session().execute(sql, (account,)).await?.scalar_one()?)
//! }
//! ```

mod ambient;
mod blocks;
mod bulk;
mod call;
mod contexts;
mod control;
mod convert;
mod enqueue;
mod error;
mod gate;
mod interval;
pub(crate) mod model;
mod notice;
mod packed;
mod params;
mod row;
mod rows;
mod session;
mod stream;
mod value;

pub(crate) use ambient::forget_sessions;
pub use blocks::AtomicMode;
pub use contexts::{Detached, run_in_new_context};
pub use control::{Configure, Isolation, State};
pub use convert::{FromValue, Mismatch, ToValue};
pub use enqueue::JobOptions;
pub use error::{Error, ErrorKind, Result};
pub use interval::Interval;
pub use model::{ChildOf, Model, Patch};
pub use notice::Notice;
pub use params::Params;
pub use row::{Column, ColumnIndex, FromRow, Row};
pub use rows::{RowIter, Rows};
pub use session::Session;
pub use stream::RowStream;
pub use txhost_sdk_macros::{Enum, FromRow, Model};
pub use value::{Array, Dimension, Value};

use crate::bindings::wit::Role;

/// The ambient session on the master of the component's first database.
pub fn session() -> Session {
    ambient::context().session(None, Role::Master)
}

/// The ambient read-only session on a replica of that database, or on its master if none is fit.
pub fn replica() -> Session {
    ambient::context().session(None, Role::Replica)
}

/// Another of the databases that the component is granted.
pub fn database(name: &str) -> Database<'_> {
    Database(name)
}

/// A database, by its name in the host's config.
#[derive(Clone, Copy, Debug)]
pub struct Database<'a>(&'a str);

impl Database<'_> {
    /// The ambient read-only session on one of its replicas, or on its master if none is fit.
    pub fn replica(self) -> Session {
        ambient::context().session(Some(self.0), Role::Replica)
    }

    /// The ambient session on its master.
    pub fn session(self) -> Session {
        ambient::context().session(Some(self.0), Role::Master)
    }
}
