//! Decides from the nodes' reports which is the master, and which replicas are fit to read from.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use super::ClusterError;
use super::probe::Report;

/// What a node is good for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Standing {
    Master,
    Replica,
    Lagging,
    /// Writable, or following a node that is, on a timeline that has been left.
    Deposed,
    /// One of two writable nodes that cannot be told apart.
    Rival,
    Foreign,
    Down,
}

impl Standing {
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

    pub fn problem(self) -> Option<&'static str> {
        match self {
            Self::Master | Self::Replica | Self::Down => None,
            Self::Lagging => Some("is further behind than max_replica_lag"),
            Self::Deposed => Some("is on an older timeline than the cluster; rewind or rebuild it"),
            Self::Rival => Some(
                "is writable on the same timeline as another node, so neither gets writes; stop or unlist one",
            ),
            Self::Foreign => Some("belongs to another cluster; correct its address"),
        }
    }
}

/// What must be remembered between probes.
#[derive(Clone, Default)]
pub(super) struct Judge {
    cluster_id: Option<i64>,
    /// The latest ever seen, so that an old master stays deposed while the new one is away.
    timeline: u32,
    /// When the log was first seen to have reached each LSN.
    history: VecDeque<(Instant, u64)>,
}

impl Judge {
    /// Each node's standing and lag. The first `listed_masters` are those that the config calls master.
    pub fn assess(
        &mut self,
        answers: &[&Result<Report, ClusterError>],
        listed_masters: usize,
        max_lag: Duration,
    ) -> Vec<(Standing, Duration)> {
        let reports: Vec<_> = answers.iter().map(|answer| answer.as_ref().ok()).collect();
        self.identify_cluster(&reports, listed_masters);
        let cluster_id = self.cluster_id;
        let ours =
            || reports.iter().flatten().filter(|report| Some(report.cluster_id) == cluster_id);
        let latest = ours().map(|report| report.position.timeline).max().unwrap_or(0);
        // One address for the whole cluster: whatever is behind it has been chosen already.
        self.timeline = if reports.len() == 1 { latest } else { self.timeline.max(latest) };
        let timeline = self.timeline;
        let current = || ours().filter(|report| report.position.timeline == timeline);
        let writable = current().filter(|report| !report.standby).count();
        let old_master_lives =
            ours().any(|report| !report.standby && report.position.timeline < timeline);
        if let Some(end) = current().map(|report| report.received).max() {
            self.note_end_of_log(end, max_lag);
        }
        let judge = |report: &Report| match (report.standby, report.position.timeline == timeline) {
            _ if Some(report.cluster_id) != cluster_id => (Standing::Foreign, Duration::ZERO),
            (false, true) => {
                (if writable == 1 { Standing::Master } else { Standing::Rival }, Duration::ZERO)
            }
            (standby, false) if !standby || !report.timeline_hidden || old_master_lives => {
                (Standing::Deposed, Duration::ZERO)
            }
            _ => {
                let lag = self.lag(report);
                (if lag > max_lag { Standing::Lagging } else { Standing::Replica }, lag)
            }
        };
        reports
            .iter()
            .map(|report| report.map_or((Standing::Down, Duration::ZERO), judge))
            .collect()
    }

    fn identify_cluster(&mut self, reports: &[Option<&Report>], listed_masters: usize) {
        let replaced = reports
            .iter()
            .all(|report| report.is_some_and(|report| Some(report.cluster_id) != self.cluster_id));
        if self.cluster_id.is_none() || replaced {
            let votes =
                |id| reports.iter().flatten().filter(|report| report.cluster_id == id).count();
            let by_vote = || {
                reports
                    .iter()
                    .flatten()
                    .rev()
                    .max_by_key(|report| (votes(report.cluster_id), report.standby))
            };
            let chosen = reports.iter().take(listed_masters).flatten().next().or_else(by_vote);
            *self = Self { cluster_id: chosen.map(|report| report.cluster_id), ..Self::default() };
        }
    }

    fn note_end_of_log(&mut self, end: u64, max_lag: Duration) {
        // What lies beyond was lost with a master, and no replica can be blamed for lacking it.
        while self.history.pop_back_if(|(_, lsn)| *lsn > end).is_some() {}
        if self.history.back().is_none_or(|(_, lsn)| *lsn < end) {
            self.history.push_back((Instant::now(), end));
        }
        while self.history.get(1).is_some_and(|(at, _)| at.elapsed() > 2 * max_lag) {
            self.history.pop_front();
        }
    }

    /// How long the oldest change that it lacks has existed. An idle master makes no change to lack.
    fn lag(&self, report: &Report) -> Duration {
        let index = self.history.partition_point(|(_, lsn)| *lsn <= report.position.lsn);
        let lag = self.history.get(index).map(|(at, _)| report.at.saturating_duration_since(*at));
        match lag {
            // It was behind before the history starts.
            Some(lag) if index == 0 => lag.max(report.since_last_replay),
            lag => lag.unwrap_or_default(),
        }
    }
}
