//! A pooled connection, what the host remembers about it, and how the pool opens one.

use std::sync::Arc;
use std::time::{Duration, Instant};

use deadpool::managed::{Manager, Metrics, RecycleError, RecycleResult};
use parking_lot::Mutex;
use tokio_postgres::Client;
use tokio_util::sync::CancellationToken;

use super::connect::{Login, log_in};
use super::report::{ProbeQuery, Report};
use super::stream::SocketSlot;
use super::{Canceller, ClusterError, Endpoint, with_app_search_path};
use crate::wire::{self, Catalog};

/// Older connections are replaced, which bounds the memory that a backend can pile up.
pub(super) const CONNECTION_LIFETIME: Duration = Duration::from_secs(3600);
/// A pooler applies a client's values of these settings to each server connection, and `RESET ALL`
/// would lose them.
const POOLER_SETTINGS: [&str; 6] = [
    "client_encoding",
    "application_name",
    "TimeZone",
    "DateStyle",
    "IntervalStyle",
    "standard_conforming_strings",
];

/// The names and values of `POOLER_SETTINGS`, as the server reported them at login.
pub type LoginSettings = Arc<[(&'static str, String)]>;

/// The component and tenant schema that a connection serves.
#[derive(Clone, PartialEq, Eq)]
pub struct Borrower {
    pub component: Arc<str>,
    pub schema: Option<Arc<str>>,
}

/// A connection that sessions run their statements on.
pub struct PooledConnection {
    pub wire: wire::Connection,
    pub canceller: Canceller,
    /// Who has used the connection since its last reset. That borrower ran only plain DML.
    pub last_borrower: Option<Borrower>,
    pub login_settings: LoginSettings,
    /// The last report from this connection's own server. `None` behind a pooler.
    pub(super) last_report: Option<Box<Report>>,
    pub(super) idle_since: Instant,
    login: Box<Login>,
}

impl PooledConnection {
    fn new(login: Login, connector: &Connector, retirement: &CancellationToken) -> Self {
        let reported = |name: &str| login.driver.parameter(name);
        // A pooler may give each transaction another backend, which lacks what was prepared.
        let prepared = if connector.pooler { 0 } else { connector.statement_cache };
        let mut wire =
            wire::Connection::new(reported, connector.catalog.clone(), prepared, retirement);
        *wire.socket() = login.socket.lock().take();
        let settings =
            POOLER_SETTINGS.iter().filter_map(|name| Some((*name, reported(name)?.to_owned())));
        Self {
            wire,
            canceller: Canceller::new(connector.endpoint.clone(), connector.pooler, login.key),
            last_borrower: None,
            login_settings: settings.collect(),
            last_report: None,
            idle_since: Instant::now(),
            login: Box::new(login),
        }
    }

    /// Probes this connection's own server. After an error the connection must be closed.
    pub(super) async fn report(&mut self, probe_query: &ProbeQuery) -> Result<Report, String> {
        let Login { client, driver, socket, .. } = &mut *self.login;
        let report = lend(&mut self.wire, socket, driver, probe_query.ask(client)).await;
        let report = report.ok_or("the connection was lost")??;
        self.last_report = Some(Box::new(report.clone()));
        Ok(report)
    }

    /// Runs a test's own queries through tokio-postgres. `None` if the connection broke.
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
    if wire.has_unanswered_commit() && !wire.ping().await {
        return None;
    }
    *slot.lock() = wire.socket().take();
    let outcome = tokio::select! {
        outcome = work => outcome,
        _ = driver => return None,
    };
    *wire.socket() = slot.lock().take();
    Some(outcome)
}

/// Opens the connections of one node's pool, and decides which of them can be reused.
pub(super) struct Connector {
    pub endpoint: Arc<Endpoint>,
    pub pooler: bool,
    pub catalog: Arc<Catalog>,
    pub statement_cache: usize,
    pub probe_query: ProbeQuery,
    /// Cancelled when the node changes role, which breaks the connections opened until then.
    pub retirement: Mutex<CancellationToken>,
}

impl Manager for Connector {
    type Type = PooledConnection;
    type Error = ClusterError;

    async fn create(&self) -> Result<PooledConnection, ClusterError> {
        let retirement = self.retirement.lock().clone();
        let connecting = async {
            // A pooler accepts no options at login, and has no one backend to report on.
            if self.pooler {
                return Ok(PooledConnection::new(log_in(&self.endpoint).await?, self, &retirement));
            }
            let login = log_in(&with_app_search_path(&self.endpoint).await?).await?;
            let mut connection = PooledConnection::new(login, self, &retirement);
            let failed = |cause| ClusterError::connect(&self.endpoint, cause);
            connection.canceller.server_started =
                connection.report(&self.probe_query).await.map_err(failed)?.identity.started;
            Ok(connection)
        };
        // Unboxed, this rare and large future would be copied with every lease.
        Box::pin(connecting).await
    }

    async fn recycle(
        &self,
        connection: &mut PooledConnection,
        metrics: &Metrics,
    ) -> RecycleResult<ClusterError> {
        if !connection.wire.is_usable() || metrics.age() > CONNECTION_LIFETIME {
            return Err(RecycleError::message("closed or old"));
        }
        Ok(())
    }
}
