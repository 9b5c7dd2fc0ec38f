//! Asks a node what it is, on a connection of its own that no full pool can starve.

use std::sync::Arc;
use std::time::{Duration, Instant};

use tokio::time::timeout;

use super::node::Node;
use super::report::Report;
use super::{ClusterError, DatabaseSettings, Endpoint, HostConnection, connect};

/// The address may have come to lead to another server, which only a new connection shows.
const RECONNECT_INTERVAL: Duration = Duration::from_secs(5);
/// The same, while writes cannot be served.
const URGENT_RECONNECT_INTERVAL: Duration = Duration::from_secs(1);
/// How long a node that is too busy to answer is taken to be as it was.
const MAX_BUSY_TIME: Duration = Duration::from_secs(60);

pub(super) struct Prober {
    node: Arc<Node>,
    endpoint: Endpoint,
    patience: Duration,
    /// The config says so, or the server has shown it.
    is_behind_pooler: bool,
    link: Option<HostConnection>,
    reconnected: Instant,
    last: Option<Report>,
    /// It has been said that the node is judged by its pool.
    has_warned: bool,
}

enum Fault {
    Silence,
    StepFailure(ClusterError),
}

impl Prober {
    pub fn new(node: Arc<Node>, settings: &DatabaseSettings) -> Self {
        Self {
            endpoint: node.endpoint().for_task("probe"),
            node,
            patience: settings.probe_timeout,
            is_behind_pooler: settings.pooler,
            link: None,
            reconnected: Instant::now(),
            last: None,
            has_warned: false,
        }
    }

    /// `master` is the node that gets writes. With `is_doubted`, a pooled connection has reached another server than the last probe did.
    pub async fn probe(
        &mut self,
        master: Option<Arc<Node>>,
        is_doubted: bool,
    ) -> Result<Report, ClusterError> {
        let asked = timeout(self.patience, self.ask()).await;
        let fault = match asked {
            Ok(Ok(report)) => {
                let is_master =
                    master.as_ref().is_some_and(|master| Arc::ptr_eq(master, &self.node));
                let is_urgent = master.is_none() || report.defaults_to_read_only;
                let interval =
                    if is_urgent { URGENT_RECONNECT_INTERVAL } else { RECONNECT_INTERVAL };
                let is_due = is_doubted || self.reconnected.elapsed() > interval;
                let report = if is_due { self.reconnect(report, is_master).await } else { report };
                self.has_warned = false;
                return Ok(self.note(report));
            }
            Ok(Err(error)) => Fault::StepFailure(error),
            Err(_) => Fault::Silence,
        };
        let report = self.do_without(&fault).await;
        let error = match fault {
            Fault::Silence => self.failed(format!("no answer within {:?}", self.patience)),
            Fault::StepFailure(error) => error,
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
        if let Some(link) = self.link.take()
            && let Ok(report) = self.node.questions().ask(&link.client).await
        {
            self.link = Some(link);
            return Ok(report);
        }
        let (link, report) = self.ask_anew().await?;
        self.link = Some(link);
        Ok(report)
    }

    async fn ask_anew(&mut self) -> Result<(HostConnection, Report), ClusterError> {
        self.reconnected = Instant::now();
        let link = connect(&self.endpoint).await?;
        let report =
            self.node.questions().ask(&link.client).await.map_err(|cause| self.failed(cause))?;
        // A pooler gives its clients a process id of its own making.
        if link.process_id != report.process_id
            && !std::mem::replace(&mut self.is_behind_pooler, true)
        {
            tracing::warn!(
                "{} is a pooler or a proxy; if it gives each transaction another server connection, set `pooler = true`",
                self.endpoint
            );
        }
        Ok((link, report))
    }

    /// Moves to the server that the address leads to now, unless that would lose sight of the master.
    async fn reconnect(&mut self, old: Report, is_master: bool) -> Report {
        let Ok(Ok((link, new))) = timeout(self.patience, self.ask_anew()).await else { return old };
        if is_master
            && new.standby
            && !old.standby
            && new.position.timeline <= old.position.timeline
            && new.identity != old.identity
        {
            return old;
        }
        self.link = Some(link);
        new
    }

    fn note(&mut self, report: Report) -> Report {
        let last = self.last.replace(report.clone());
        let is_another = last
            .as_ref()
            .map(|last| (last.identity, last.standby) != (report.identity, report.standby));
        if is_another == Some(true) {
            self.node.questions().ask_all_again();
        }
        if last.is_none() && report.standby && report.position.lsn == 0 {
            tracing::warn!(
                "{} does not tell how far it has replayed, so max_replica_lag cannot apply to it, and it serves no read that brings a token",
                self.endpoint
            );
        }
        report
    }

    /// What the node's pool, or its pooler, shows in place of a probe.
    async fn do_without(&mut self, fault: &Fault) -> Option<Report> {
        let is_silent = matches!(fault, Fault::Silence);
        let is_alive = if self.is_behind_pooler && is_silent {
            // Its queue holds up queries, and not logins.
            self.link = timeout(self.patience, connect(&self.endpoint)).await.ok()?.ok();
            self.link.is_some()
        } else if let Some(report) = self.node.ask_idle_connection(self.patience).await {
            return Some(self.note(report));
        } else {
            self.node.pool_use().busy > 0
                && (!is_silent
                    || self.node.last_heard().is_some_and(|at| at.elapsed() < self.patience))
        };
        let last = self.last.as_ref()?;
        let seen = self.node.last_heard().map_or(last.at, |heard| heard.max(last.at));
        // Its position stays as it was, so a replica's lag grows.
        (is_alive && seen.elapsed() < MAX_BUSY_TIME)
            .then(|| Report { at: Instant::now(), ..last.clone() })
    }

    fn failed(&self, cause: String) -> ClusterError {
        ClusterError::Connect { node: self.endpoint.to_string(), cause }
    }
}
