//! What people and monitors learn of invocations: the log line, metrics, traces and recent history.

mod exporter;
mod metrics;
mod parent;
mod recent;
mod report;
mod traces;

use std::sync::Arc;

use txhost_session::{Detail, Journal};

use crate::config::LogConfig;
pub(crate) use metrics::Metrics;
pub(crate) use recent::Recent;
pub(crate) use report::{InvocationReport, Outcome, Subject};
pub(crate) use traces::{Trace, Tracer};

/// The observers that are switched on.
#[derive(Default)]
pub(crate) struct Observers {
    pub metrics: Option<Metrics>,
    pub tracer: Option<Tracer>,
    pub recent: Option<Arc<Recent>>,
}

impl Observers {
    /// How much detail the observers need in an invocation's journal.
    pub fn detail(&self, trace: Option<&Trace>) -> Detail {
        match (&self.recent, trace) {
            (Some(_), _) => Detail::Parameters,
            (None, Some(trace)) if trace.is_sampled() => Detail::Events,
            _ => Detail::Counts,
        }
    }

    pub fn report(
        &self,
        report: &InvocationReport<'_>,
        journal: &Journal,
        trace: Option<&Trace>,
        log: &LogConfig,
    ) {
        report.log(journal, log.invocations);
        if let Some(metrics) = &self.metrics {
            metrics.count(report, journal);
        }
        if let (Some(tracer), Some(trace)) = (&self.tracer, trace) {
            tracer.finish(trace, report, journal);
        }
        if let Some(recent) = &self.recent {
            recent.add(report, journal, &log.warnings);
        }
    }
}
