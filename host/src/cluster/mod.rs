//! PostgreSQL nodes and their connection pools. Nothing here knows of guests or HTTP.

mod cancel;
mod connect;
mod connection;
mod conninfo;
mod database;
mod endpoint;
mod error;
mod lease;
mod node;
mod tls;
mod wire;

pub(crate) use connect::{Link, connect};
pub(crate) use connection::{Borrower, Connection, Residue, StatementKey};
pub use database::{Database, DatabaseSettings, ResetPolicy, Role};
pub use endpoint::{ConninfoError, Endpoint};
pub use error::ClusterError;
pub(crate) use error::describe;
pub(crate) use lease::{Holder, Lease};
