//! Why no connection could be had.

use std::error::Error as _;
use std::time::Duration;

/// Why no connection could be had. It may name a node, so it is for logs and not for guests.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum ClusterError {
    /// The node refused the connection or did not answer.
    #[error("cannot connect to {node}: {cause}")]
    Connect {
        /// Its address.
        node: String,
        /// What happened.
        cause: String,
    },
    /// Every connection stayed in use.
    #[error(
        "no connection came free within {0:?}; raise pool_size, or hold fewer sessions at once"
    )]
    PoolExhausted(Duration),
}

/// The driver's error with its cause, which its own `Display` leaves out.
pub(crate) fn describe(error: &tokio_postgres::Error) -> String {
    match (error.as_db_error(), error.source()) {
        (Some(database), _) => database.message().to_owned(),
        (None, Some(cause)) => format!("{error}: {cause}"),
        (None, None) => error.to_string(),
    }
}
