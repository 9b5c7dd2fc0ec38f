//! Asks a node for its role and position, on a connection that no full pool can starve.

use std::sync::Arc;
use std::time::{Duration, Instant};

use tokio::time::timeout;

use super::node::Node;
use super::report::Report;
use super::{ClusterError, DatabaseSettings, Endpoint, HostConnection, connect};

/// How often the probe reconnects. Only a new connection shows that the address now leads to
/// another server.
const RECONNECT_INTERVAL: Duration = Duration::from_secs(5);
/// How often the probe reconnects while writes cannot be served.
const URGENT_RECONNECT_INTERVAL: Duration = Duration::from_secs(1);
/// How long the last report stands in for a node that is too busy to answer.
const MAX_BUSY_TIME: Duration = Duration::from_secs(60);

/// Probes one node, and keeps its connection and last report between probes.
pub(super) struct Prober {
    node: Arc<Node>,
    endpoint: Endpoint,
    time_limit: Duration,
    /// Set by the config, or once a probe has detected a pooler.
    is_behind_pooler: bool,
    connection: Option<HostConnection>,
    reconnected: Instant,
    last: Option<Report>,
    /// The log already says that probes fail while the node stays in use.
    has_warned: bool,
}

enum ProbeFailure {
    TimedOut,
    Error(ClusterError),
}

impl Prober {
    pub fn new(node: Arc<Node>, settings: &DatabaseSettings) -> Self {
        Self {
            endpoint: node.endpoint().for_task("probe"),
            node,
            time_limit: settings.probe_timeout,
            is_behind_pooler: settings.pooler,
            connection: None,
            reconnected: Instant::now(),
            last: None,
            has_warned: false,
        }
    }

    /// Probes the node once. `master` is the node that gets writes. `must_reconnect` means that a
    /// pooled connection has reached another server than the last probe did.
    pub async fn probe(
        &mut self,
        master: Option<Arc<Node>>,
        must_reconnect: bool,
    ) -> Result<Report, ClusterError> {
        let time_limit = self.time_limit;
        let failure = match timeout(time_limit, self.ask()).await {
            Ok(Ok(report)) => {
                let is_master =
                    master.as_ref().is_some_and(|master| Arc::ptr_eq(master, &self.node));
                let is_urgent = master.is_none() || report.defaults_to_read_only;
                let interval =
                    if is_urgent { URGENT_RECONNECT_INTERVAL } else { RECONNECT_INTERVAL };
                let is_due = must_reconnect || self.reconnected.elapsed() > interval;
                let report = if is_due { self.reconnect(report, is_master).await } else { report };
                self.has_warned = false;
                return Ok(self.record(report));
            }
            Ok(Err(error)) => ProbeFailure::Error(error),
            Err(_) => ProbeFailure::TimedOut,
        };
        let report = self.fallback_report(&failure).await;
        let error = match failure {
            ProbeFailure::TimedOut => self.failed(format!("no answer within {time_limit:?}")),
            ProbeFailure::Error(error) => error,
        };
        if report.is_some() && !std::mem::replace(&mut self.has_warned, true) {
            tracing::warn!(
                cause = error.to_string(),
                "a probe failed, but the node seems only busy and stays in use"
            );
        }
        report.ok_or(error)
    }

    async fn ask(&mut self) -> Result<Report, ClusterError> {
        // An old connection may have been ended for reasons that say nothing of the node.
        if let Some(connection) = self.connection.take()
            && let Ok(report) = self.node.probe_query().ask(&connection.client).await
        {
            self.connection = Some(connection);
            return Ok(report);
        }
        let (connection, report) = self.connect_and_ask().await?;
        self.connection = Some(connection);
        Ok(report)
    }

    async fn connect_and_ask(&mut self) -> Result<(HostConnection, Report), ClusterError> {
        self.reconnected = Instant::now();
        let connection = connect(&self.endpoint).await?;
        let asked = self.node.probe_query().ask(&connection.client).await;
        let report = asked.map_err(|cause| self.failed(cause))?;
        // A pooler gives its clients a process id of its own making.
        if connection.process_id != report.process_id
            && !std::mem::replace(&mut self.is_behind_pooler, true)
        {
            tracing::warn!(
                "{} is a pooler or a proxy; if it gives each transaction another server \
                 connection, set `pooler = true`",
                self.endpoint
            );
        }
        Ok((connection, report))
    }

    /// Switches to the server that the address leads to now, unless that would trade a live master
    /// for one of its standbys.
    async fn reconnect(&mut self, old: Report, is_master: bool) -> Report {
        let Ok(Ok((connection, new))) = timeout(self.time_limit, self.connect_and_ask()).await
        else {
            return old;
        };
        if is_master
            && new.standby
            && !old.standby
            && new.position.timeline <= old.position.timeline
            && new.identity != old.identity
        {
            return old;
        }
        self.connection = Some(connection);
        new
    }

    fn record(&mut self, report: Report) -> Report {
        let last = self.last.replace(report.clone());
        let is_another = last
            .as_ref()
            .map(|last| (last.identity, last.standby) != (report.identity, report.standby));
        if is_another == Some(true) {
            self.node.probe_query().forget_refusals();
        }
        if last.is_none() && report.standby && report.position.lsn == 0 {
            tracing::warn!(
                "{} does not tell how far it has replayed, so max_replica_lag cannot apply to it, \
                 and it serves no read that brings a token",
                self.endpoint
            );
        }
        report
    }

    /// After a failed probe, a report from the node's pool or pooler, if they show that it is
    /// alive.
    async fn fallback_report(&mut self, failure: &ProbeFailure) -> Option<Report> {
        let has_timed_out = matches!(failure, ProbeFailure::TimedOut);
        let is_alive = if self.is_behind_pooler && has_timed_out {
            // A busy pooler queues queries but not logins, so a login shows that it is alive.
            self.connection = timeout(self.time_limit, connect(&self.endpoint)).await.ok()?.ok();
            self.connection.is_some()
        } else if let Some(report) = self.node.ask_idle_connection(self.time_limit).await {
            return Some(self.record(report));
        } else {
            self.node.pool_use().busy > 0
                && (!has_timed_out
                    || self.node.last_returned().is_some_and(|at| at.elapsed() < self.time_limit))
        };
        let last = self.last.as_ref()?;
        let seen = self.node.last_returned().map_or(last.at, |returned| returned.max(last.at));
        // The position stays as last reported, so a replica's lag grows.
        (is_alive && seen.elapsed() < MAX_BUSY_TIME)
            .then(|| Report { at: Instant::now(), ..last.clone() })
    }

    fn failed(&self, cause: String) -> ClusterError {
        ClusterError::connect(&self.endpoint, cause)
    }
}
