//! PostgreSQL nodes and their connection pools. Nothing here knows of guests or HTTP.

mod attendant;
mod cancel;
mod connect;
mod connection;
mod conninfo;
mod database;
mod endpoint;
mod error;
mod judge;
mod lease;
mod node;
mod position;
mod probe;
mod search_path;
mod settings;
mod tls;
mod topology;
mod wire;

pub(crate) use attendant::Attendant;
pub(crate) use connect::{Link, connect};
pub(crate) use connection::{Borrower, Connection, Residue, StatementKey};
pub(crate) use database::{Database, Role};
pub use endpoint::{ConninfoError, Endpoint};
pub(crate) use error::ClusterError;
pub(crate) use error::describe;
pub(crate) use judge::Standing;
pub(crate) use lease::{Holder, Lease};
pub(crate) use position::Position;
pub(crate) use search_path::for_application;
pub use settings::{DatabaseSettings, ResetPolicy};
pub use topology::Discovery;
pub(crate) use topology::Sighting;
