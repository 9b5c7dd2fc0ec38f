//! A pooled connection, and what the host remembers about it.

use std::sync::Arc;

use tokio_postgres::Client;
use tokio_util::sync::CancellationToken;

use super::Canceller;
use super::connect::Login;
use super::node::Connector;
use crate::wire;

/// A pooler sets these on each server for its client, and `RESET ALL` takes them away.
const POOLER_SETTINGS: [&str; 6] = [
    "client_encoding",
    "application_name",
    "TimeZone",
    "DateStyle",
    "IntervalStyle",
    "standard_conforming_strings",
];

/// Names and values, as the server reported them at login.
pub(crate) type LoginSettings = Arc<[(&'static str, String)]>;

/// Whom a connection serves.
#[derive(Clone, PartialEq, Eq)]
pub(crate) struct Borrower {
    pub component: Arc<str>,
    pub schema: Option<Arc<str>>,
}

pub(crate) struct Connection {
    pub wire: wire::Connection,
    pub canceller: Canceller,
    /// Who has used it since its last reset. They ran only plain DML.
    pub last_borrower: Option<Borrower>,
    pub login_settings: LoginSettings,
    login: Box<Login>,
}

impl Connection {
    pub(super) fn new(login: Login, connector: &Connector, retirement: &CancellationToken) -> Self {
        let reported = |name: &str| login.driver.parameter(name);
        // A pooler gives each transaction another server, which lacks the last one's statements.
        let prepared = if connector.pooler { 0 } else { connector.statement_cache };
        let mut wire =
            wire::Connection::new(reported, connector.catalog.clone(), prepared, retirement);
        *wire.socket() = login.socket.lock().take();
        let settings =
            POOLER_SETTINGS.iter().filter_map(|name| Some((*name, reported(name)?.to_owned())));
        Self {
            wire,
            canceller: Canceller::new(connector, login.key),
            last_borrower: None,
            login_settings: settings.collect(),
            login: Box::new(login),
        }
    }

    /// Lends the socket back to tokio-postgres, for a test's own queries. `None` if it broke.
    pub async fn with_client<T>(&mut self, work: impl AsyncFnOnce(&Client) -> T) -> Option<T> {
        let Login { client, driver, socket, .. } = &mut *self.login;
        *socket.lock() = self.wire.socket().take();
        let outcome = tokio::select! {
            outcome = work(client) => outcome,
            _ = driver => return None,
        };
        *self.wire.socket() = socket.lock().take();
        Some(outcome)
    }
}
