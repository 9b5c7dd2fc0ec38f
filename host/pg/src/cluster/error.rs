//! The errors of connection strings and of connecting.

use std::error::Error as _;
use std::time::Duration;

/// Why a connection string cannot be used. It never quotes a password.
#[derive(Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum ConninfoError {
    /// The string is neither a URL nor a keyword string.
    #[error("expected postgres://user:password@host/database, or host=… dbname=… user=…")]
    Form,
    /// The URL's parts cannot be told apart.
    #[error(
        "the URL is ambiguous; percent-encode @ / ? and % in the password, or supply it as ${{VARIABLE}}"
    )]
    Unescaped,
    /// The string has a keyword that txhost does not support.
    #[error("the connection keyword `{0}` is not supported")]
    Keyword(String),
    /// A keyword has a value that it cannot take.
    #[error("`{keyword}` must be {expected}")]
    Value {
        /// The keyword.
        keyword: &'static str,
        /// The values that the keyword can take.
        expected: &'static str,
    },
}

/// Why getting a connection failed. The message may name a node, so it is for logs, not guests.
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

impl ClusterError {
    pub(super) fn connect(node: &impl ToString, cause: impl ToString) -> Self {
        Self::Connect { node: node.to_string(), cause: cause.to_string() }
    }
}

/// A tokio-postgres error with its cause, which the error's own `Display` leaves out.
pub fn describe_error(error: &tokio_postgres::Error) -> String {
    match (error.as_db_error(), error.source()) {
        (Some(database), _) => database.message().to_owned(),
        (None, Some(cause)) => format!("{error}: {cause}"),
        (None, None) => error.to_string(),
    }
}
