//! Decides from the nodes' reports which is the master, and which replicas are fit to read from.

use std::collections::VecDeque;
use std::ops::Range;
use std::time::{Duration, Instant};

use super::ClusterError;
use super::report::{Report, ServerIdentity};

/// Which kind of node a session asks for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Role {
    Master,
    /// A replica, or else the master. Always read-only.
    Replica,
}

/// Whether a node can serve, and as what.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum NodeHealth {
    Master,
    Replica,
    /// A replica that is further behind than `max_replica_lag`.
    Lagging,
    /// A former master, or its standby, on a timeline that the cluster has left.
    Deposed,
    /// One of two writable nodes that cannot be told apart.
    Rival,
    /// A server of another cluster, by its system identifier.
    Foreign,
    Down,
}

impl NodeHealth {
    pub fn name(self) -> &'static str {
        match self {
            Self::Master | Self::Replica => "healthy",
            Self::Lagging => "lagging",
            Self::Deposed => "deposed",
            Self::Rival => "rival",
            Self::Foreign => "foreign",
            Self::Down => "down",
        }
    }

    pub(super) fn problem(self) -> Option<&'static str> {
        match self {
            Self::Master | Self::Replica | Self::Down => None,
            Self::Lagging => Some("is further behind than max_replica_lag"),
            Self::Deposed => Some("is on an older timeline than the cluster; rewind or rebuild it"),
            Self::Rival => Some(
                "is writable on the same timeline as another node, so neither gets writes; \
                 stop or unlist one",
            ),
            Self::Foreign => Some("belongs to another cluster; correct its address"),
        }
    }
}

/// Assesses the nodes' health, and remembers the cluster's history between probes.
#[derive(Clone, Default)]
pub(super) struct RoleDetector {
    cluster_id: Option<i64>,
    /// The latest timeline ever seen, so that an old master stays deposed while the new one is
    /// down.
    timeline: u32,
    /// The server that was last writable on `timeline`.
    master: Option<ServerIdentity>,
    /// The server that was last writable on the timeline before.
    former_master: Option<ServerIdentity>,
    /// A writable node on an earlier timeline is still running.
    old_master_lives: bool,
    /// When the log was first seen to have reached each LSN.
    history: VecDeque<(Instant, u64)>,
}

impl RoleDetector {
    /// Each node's health and lag. `masters` indexes the node that was last the master, or else the
    /// nodes that the config lists as master.
    pub fn assess(
        &mut self,
        answers: &[&Result<Report, ClusterError>],
        masters: Range<usize>,
        max_lag: Duration,
    ) -> Vec<(NodeHealth, Duration)> {
        let reports: Vec<_> = answers.iter().map(|answer| answer.as_ref().ok()).collect();
        self.identify_cluster(&reports, masters);
        let ours: Vec<_> = reports.iter().flatten().filter(|report| self.is_ours(report)).collect();
        let latest = ours.iter().map(|report| report.position.timeline).max().unwrap_or(0);
        if latest > self.timeline {
            self.former_master = self.master.take();
        }
        self.timeline = match (reports.len(), ours.first()) {
            // A database's only address can lead to a restored backup, so its timeline is accepted
            // unless the server is the former master.
            (1, Some(only)) if Some(only.identity) != self.former_master => latest,
            _ => self.timeline.max(latest),
        };
        let (current, former): (Vec<&Report>, Vec<_>) =
            ours.into_iter().partition(|report| self.is_current(report));
        let mut writable =
            current.iter().filter(|report| !report.standby).map(|report| report.identity);
        let master = writable.next();
        // Two addresses can lead to one server.
        let has_rivals = writable.any(|other| other.started.is_none() || Some(other) != master);
        self.master = master.filter(|master| master.started.is_some()).or(self.master);
        self.old_master_lives = former.iter().any(|report| !report.standby);
        if let Some(end) = current.iter().map(|report| report.received).max() {
            self.note_end_of_log(end, max_lag);
        }
        let assess_one = |report| match self.health_of(report, max_lag) {
            (NodeHealth::Master, lag) if has_rivals => (NodeHealth::Rival, lag),
            assessment => assessment,
        };
        reports
            .iter()
            .map(|report| report.map_or((NodeHealth::Down, Duration::ZERO), assess_one))
            .collect()
    }

    /// One server's health and lag, measured against what the last `assess` found.
    pub fn health_of(&self, report: &Report, max_lag: Duration) -> (NodeHealth, Duration) {
        match (report.standby, self.is_current(report)) {
            _ if !self.is_ours(report) => (NodeHealth::Foreign, Duration::ZERO),
            (false, true) => (NodeHealth::Master, Duration::ZERO),
            (standby, false) if !standby || !report.timeline_hidden || self.old_master_lives => {
                (NodeHealth::Deposed, Duration::ZERO)
            }
            _ if report.position.lsn == 0 => (NodeHealth::Replica, Duration::ZERO),
            _ => {
                let lag = self.lag(report);
                (if lag > max_lag { NodeHealth::Lagging } else { NodeHealth::Replica }, lag)
            }
        }
    }

    /// Whether the server is of this cluster. A server that hides its identifier counts as ours.
    fn is_ours(&self, report: &Report) -> bool {
        report.identity.cluster_id.is_none_or(|id| Some(id) == self.cluster_id)
    }

    fn is_current(&self, report: &Report) -> bool {
        report.position.timeline >= self.timeline || report.position.timeline == 0
    }

    fn identify_cluster(&mut self, reports: &[Option<&Report>], masters: Range<usize>) {
        let answered = || reports.iter().flatten();
        let masters = || reports.iter().take(masters.end).skip(masters.start).flatten();
        let is_replaced =
            reports.iter().all(|report| report.is_some_and(|report| !self.is_ours(report)));
        // pg_upgrade gives the master a new identifier, and leaves its replicas with the old one.
        let upgraded = masters()
            .find(|report| !report.standby)
            .filter(|_| answered().all(|report| report.standby || !self.is_ours(report)));
        let is_unknown = self.cluster_id.is_none()
            && answered().any(|report| report.identity.cluster_id.is_some());
        if is_unknown || is_replaced || upgraded.is_some() {
            let known = |report: &&&Report| report.identity.cluster_id.is_some();
            let votes = |id| answered().filter(|report| report.identity.cluster_id == id).count();
            let by_vote = || {
                answered()
                    .filter(known)
                    .rev()
                    .max_by_key(|report| (votes(report.identity.cluster_id), report.standby))
            };
            let chosen = upgraded.or_else(|| masters().find(known)).or_else(by_vote);
            *self = Self {
                cluster_id: chosen.and_then(|report| report.identity.cluster_id),
                ..Self::default()
            };
        }
    }

    fn note_end_of_log(&mut self, end: u64, max_lag: Duration) {
        // WAL past `end` was lost with a master, so a replica without it is not lagging.
        while self.history.pop_back_if(|(_, lsn)| *lsn > end).is_some() {}
        if self.history.back().is_none_or(|(_, lsn)| *lsn < end) {
            self.history.push_back((Instant::now(), end));
        }
        while self.history.get(1).is_some_and(|(at, _)| at.elapsed() > 2 * max_lag) {
            self.history.pop_front();
        }
    }

    /// The age of the oldest change that the replica lacks. With an idle master, the lag is zero.
    fn lag(&self, report: &Report) -> Duration {
        let index = self.history.partition_point(|(_, lsn)| *lsn <= report.position.lsn);
        let lag = self.history.get(index).map(|(at, _)| report.at.saturating_duration_since(*at));
        match lag {
            // The replica was already behind when the history began.
            Some(lag) if index == 0 => lag.max(report.since_last_replay),
            lag => lag.unwrap_or_default(),
        }
    }
}
