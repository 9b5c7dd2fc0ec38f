//! The counters of invocations. Every label's values come from the config or from a fixed list.

use std::sync::Arc;

use prometheus_client::encoding::{EncodeLabelValue, LabelValueEncoder};
use prometheus_client::metrics::counter::Counter;
use prometheus_client::metrics::family::Family;
use prometheus_client::metrics::histogram::Histogram;
use prometheus_client::registry::Registry;
use txhost_session::Journal;

use super::{InvocationReport, Outcome, Subject};

const SECONDS: [f64; 12] =
    [0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 1.0, 2.5, 10.0, 30.0];

const USUAL_REASONS: [&str; 9] = [
    "status",
    "guest-failed",
    "transaction-aborted",
    "commit-rejected",
    "commit-failed",
    "timeout",
    "client-gone",
    "shutting-down",
    "job-failed",
];

/// A label's value that costs no allocation.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
enum Label {
    Component(Arc<str>),
    Word(&'static str),
    Status(u16),
}

impl EncodeLabelValue for Label {
    fn encode(&self, encoder: &mut LabelValueEncoder<'_>) -> std::fmt::Result {
        match self {
            Self::Component(name) => (&**name).encode(encoder),
            Self::Word(word) => word.encode(encoder),
            Self::Status(status) => status.encode(encoder),
        }
    }
}

type Labels<const N: usize> = [(&'static str, Label); N];

/// The counters and histograms that each invocation adds to.
pub(crate) struct Metrics {
    requests: Family<Labels<2>, Counter>,
    jobs: Family<Labels<2>, Counter>,
    commits: Family<Labels<1>, Counter>,
    rollbacks: Family<Labels<2>, Counter>,
    in_doubt: Family<Labels<1>, Counter>,
    replays: Family<Labels<1>, Counter>,
    statements: Family<Labels<1>, Counter>,
    durations: Family<Labels<2>, Histogram>,
}

impl Metrics {
    pub fn new() -> Self {
        Self {
            requests: Family::default(),
            jobs: Family::default(),
            commits: Family::default(),
            rollbacks: Family::default(),
            in_doubt: Family::default(),
            replays: Family::default(),
            statements: Family::default(),
            durations: Family::new_with_constructor(|| Histogram::new(SECONDS)),
        }
    }

    pub fn register(&self, registry: &mut Registry) {
        registry.register("requests", "Requests answered", self.requests.clone());
        registry.register("job_runs", "Attempts at jobs", self.jobs.clone());
        registry.register("commits", "Invocations that committed", self.commits.clone());
        registry.register("rollbacks", "Invocations that rolled back", self.rollbacks.clone());
        registry.register(
            "commits_in_doubt",
            "Invocations whose commit is unknown or partial",
            self.in_doubt.clone(),
        );
        registry.register(
            "replays",
            "Times that an invocation was run again",
            self.replays.clone(),
        );
        registry.register("statements", "Statements that guests ran", self.statements.clone());
        registry.register(
            "invocation_duration_seconds",
            "From arrival to the end of the transaction",
            self.durations.clone(),
        );
    }

    /// Starts a component's series at 0, as `increase()` misses the event that creates a series.
    pub fn init_series(&self, component: &Arc<str>) {
        let alone = [("component", Label::Component(component.clone()))];
        let with = |name, label| [alone[0].clone(), (name, label)];
        for family in [&self.commits, &self.in_doubt, &self.replays, &self.statements] {
            drop(family.get_or_create(&alone));
        }
        for status in [200, 500, 503, 504] {
            drop(self.requests.get_or_create(&with("status", Label::Status(status))));
        }
        for outcome in [Outcome::Committed, Outcome::RolledBack] {
            drop(self.jobs.get_or_create(&with("outcome", Label::Word(outcome.name()))));
        }
        for reason in USUAL_REASONS {
            drop(self.rollbacks.get_or_create(&with("reason", Label::Word(reason))));
        }
        for trigger in ["http", "job"] {
            drop(self.durations.get_or_create(&with("trigger", Label::Word(trigger))));
        }
    }

    pub(super) fn count(&self, report: &InvocationReport<'_>, journal: &Journal) {
        let alone = [("component", Label::Component(journal.component.clone()))];
        let with = |name, label| [alone[0].clone(), (name, label)];
        let trigger = match report.subject {
            Subject::Request { status, .. } => {
                self.requests.get_or_create(&with("status", Label::Status(status))).inc();
                "http"
            }
            Subject::Job { .. } => {
                self.jobs.get_or_create(&with("outcome", Label::Word(report.outcome.name()))).inc();
                "job"
            }
        };
        match report.outcome {
            Outcome::Committed => self.commits.get_or_create(&alone).inc(),
            Outcome::RolledBack => self
                .rollbacks
                .get_or_create(&with("reason", Label::Word(report.reason.unwrap_or_default())))
                .inc(),
            Outcome::Unknown | Outcome::Partial => self.in_doubt.get_or_create(&alone).inc(),
            Outcome::Repeated | Outcome::Refused => return,
        };
        if let replays @ 1.. = journal.attempts().saturating_sub(1) {
            self.replays.get_or_create(&alone).inc_by(replays.into());
        }
        self.statements.get_or_create(&alone).inc_by(journal.statements());
        self.durations
            .get_or_create(&with("trigger", Label::Word(trigger)))
            .observe(journal.started.elapsed().as_secs_f64());
    }
}
