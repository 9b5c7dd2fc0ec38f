//! A pooled connection, and what the host remembers about it.

use std::sync::Arc;
use std::time::Instant;

use tokio_postgres::Client;
use tokio_util::sync::CancellationToken;

use super::Canceller;
use super::connect::Login;
use super::node::Connector;
use super::report::{Questions, Report};
use super::stream::SocketSlot;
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
pub type LoginSettings = Arc<[(&'static str, String)]>;

/// Whom a connection serves.
#[derive(Clone, PartialEq, Eq)]
pub struct Borrower {
    pub component: Arc<str>,
    pub schema: Option<Arc<str>>,
}

pub struct PooledConnection {
    pub wire: wire::Connection,
    pub canceller: Canceller,
    /// Who has used it since its last reset. They ran only plain DML.
    pub last_borrower: Option<Borrower>,
    pub login_settings: LoginSettings,
    /// What its own server last said. Behind a pooler it has none.
    pub(super) reached: Option<Box<Report>>,
    pub(super) idle_since: Instant,
    login: Box<Login>,
}

impl PooledConnection {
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
            reached: None,
            idle_since: Instant::now(),
            login: Box::new(login),
        }
    }

    /// Asks its server what it is. After an error the connection must be closed.
    pub(super) async fn report(&mut self, questions: &Questions) -> Result<Report, String> {
        let Login { client, driver, socket, .. } = &mut *self.login;
        let report = lend(&mut self.wire, socket, driver, questions.ask(client)).await;
        let report = report.ok_or("the connection was lost")??;
        self.reached = Some(Box::new(report.clone()));
        Ok(report)
    }

    /// For a test's own queries. `None` if it broke.
    pub async fn with_client<T>(&mut self, work: impl AsyncFnOnce(&Client) -> T) -> Option<T> {
        let Login { client, driver, socket, .. } = &mut *self.login;
        lend(&mut self.wire, socket, driver, async { work(client).await }).await
    }
}

/// Gives tokio-postgres the socket back while `work` uses its client.
async fn lend<T>(
    wire: &mut wire::Connection,
    slot: &SocketSlot,
    driver: impl Future,
    work: impl Future<Output = T>,
) -> Option<T> {
    *slot.lock() = wire.socket().take();
    let outcome = tokio::select! {
        outcome = work => outcome,
        _ = driver => return None,
    };
    *wire.socket() = slot.lock().take();
    Some(outcome)
}
