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
mod link;
mod node;
mod position;
mod probe;
mod search_path;
mod settings;
mod stream;
mod tickets;
mod tls;
mod topology;

pub(crate) use attendant::Attendant;
pub(crate) use cancel::Canceller;
pub(crate) use connection::{Borrower, Connection, LoginSettings};
pub(crate) use database::{Database, Role};
pub use endpoint::{ConninfoError, Endpoint};
pub(crate) use error::ClusterError;
pub(crate) use error::describe;
pub(crate) use judge::Standing;
pub(crate) use lease::Lease;
pub(crate) use link::{Link, connect};
pub(crate) use position::Position;
pub(crate) use search_path::for_application;
pub use settings::{DatabaseSettings, ResetPolicy};
pub(crate) use tickets::Holder;
pub use topology::Discovery;
pub(crate) use topology::Sighting;
