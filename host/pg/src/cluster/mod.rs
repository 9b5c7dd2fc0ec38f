//! PostgreSQL nodes and their connection pools. Nothing here knows of guests or HTTP.
//!
//! A [`Database`] has one node for each address. A task probes each node, and the reports decide
//! which node is the master and which replicas are fit to read from. [`Database::lease`] picks a
//! node by that, takes a connection from the node's pool, and checks the connection.
//!
//! ```text
//! let settings = DatabaseSettings::new(Endpoint::parse("postgres://app@a,b/shop")?);
//! let database = Database::new("shop", settings, None);  // starts the probes
//! let holder = PermitHolder::default();                  // one for each invocation
//! let mut lease = database.lease(Role::Master, Position::default(), &holder).await?;
//! // ... run batches on lease.wire, and end the transaction ...
//! lease.release(Some(borrower));                         // a dropped lease is closed instead
//! ```
//!
//! The host's own work stays outside the pools, on a [`HostConnection`] or a [`ListenConnection`].
//!
//! | concern | files |
//! | --- | --- |
//! | configuration | `settings`, `endpoint`, `conninfo`, `dialects`, `environment` |
//! | logging in | `connect`, `tls`, `stream`, `search_path` |
//! | finding the master | `topology`, `probe`, `report`, `role_detector`, `position` |
//! | leasing | `database`, `node`, `permits`, `lease`, `handover`, `connection`, `checkout_check` |
//! | outside the pools | `host_connection`, `listen`, `cancel` |

mod cancel;
mod checkout_check;
mod connect;
mod connection;
mod conninfo;
mod database;
mod dialects;
mod endpoint;
mod environment;
mod error;
mod handover;
mod host_connection;
mod lease;
mod listen;
mod node;
mod permits;
mod position;
mod probe;
mod report;
mod role_detector;
mod search_path;
mod settings;
mod stream;
mod tls;
mod topology;

pub use cancel::Canceller;
pub use connection::{Borrower, LoginSettings, PooledConnection};
pub use conninfo::is_dotnet_string;
pub use database::Database;
pub use endpoint::Endpoint;
pub use error::{ClusterError, ConninfoError, describe_error};
pub use host_connection::{HostConnection, connect};
pub use lease::{Capabilities, Lease};
pub use listen::ListenConnection;
pub use permits::PermitHolder;
pub use position::Position;
pub use role_detector::{NodeHealth, Role};
pub use search_path::with_app_search_path;
pub use settings::{DatabaseSettings, Discovery, ResetPolicy};

pub use topology::NodeStatus;
