//! Why no connection could be had.

use std::error::Error as _;
use std::time::Duration;

/// Why no connection could be had. It may name a node, so it is for logs and not for guests.
#[derive(Clone, Debug, thiserror::Error)]
pub enum ClusterError {
    #[error("cannot connect to {node}: {cause}")]
    Connect { node: String, cause: String },
    #[error(
        "no connection came free within {0:?}; raise pool_size, or hold fewer sessions at once"
    )]
    PoolExhausted(Duration),
    #[error("no node is writable{}{}", if .0.is_empty() { "" } else { ": " }, .0)]
    NoNode(String),
}

/// The driver's error with its cause, which its own `Display` leaves out.
pub fn describe(error: &tokio_postgres::Error) -> String {
    match (error.as_db_error(), error.source()) {
        (Some(database), _) => database.message().to_owned(),
        (None, Some(cause)) => format!("{error}: {cause}"),
        (None, None) => error.to_string(),
    }
}
