//! What one invocation is, from its arrival to the report of its end.

use std::sync::Arc;

use http::HeaderMap;
use txhost_pg::text::start_of;
use txhost_session::{Detail, Journal, Positions, StreamDeadline};

use super::{Code, Component, Failure, Host, Verdict};
use crate::observe::{Outcome, Report, Subject, Trace};

pub(crate) struct Invocation {
    pub component: Arc<Component>,
    pub tenant: Option<Arc<str>>,
    pub journal: Arc<Journal>,
    pub positions: Arc<Positions>,
    pub(super) deadline: Arc<StreamDeadline>,
    pub(super) trace: Option<Trace>,
}

impl Invocation {
    /// `headers` are a request's, and may name its trace. At least `detail` is kept of it.
    pub fn new(
        host: &Host,
        component: Arc<Component>,
        id: Arc<str>,
        headers: Option<&HeaderMap>,
        detail: Detail,
    ) -> Self {
        let trace = match &host.observers.tracer {
            Some(tracer) => Some(tracer.start(headers)),
            None => headers.and_then(Trace::inherited),
        };
        let detail = host.observers.detail(trace.as_ref()).max(detail);
        let journal = Journal::new(
            id,
            component.name.clone(),
            host.loaded.load().config.log.warnings,
            detail,
        );
        Self {
            component,
            tenant: None,
            journal,
            positions: Arc::default(),
            deadline: Arc::default(),
            trace,
        }
    }

    /// Tells the log and the other observers how it ended.
    pub fn report(&self, host: &Host, subject: Subject<'_>, ending: Result<Verdict, &Failure>) {
        let (outcome, reason) = match ending.map_err(|failure| failure.code) {
            Ok(Verdict::Success) => (Outcome::Committed, None),
            Ok(Verdict::Repeat) => (Outcome::Repeated, None),
            Ok(Verdict::Refusal | Verdict::Fault) => (Outcome::RolledBack, Some("status")),
            Err(code @ Code::CommitUnknown) => (Outcome::Unknown, Some(code.name())),
            Err(code @ Code::CommitPartial) => (Outcome::Partial, Some(code.name())),
            Err(code) if self.journal.attempts() == 0 || code == Code::NotDeployed => {
                (Outcome::Refused, Some(code.name()))
            }
            Err(code) => (Outcome::RolledBack, Some(code.name())),
        };
        let version = self.component.release.as_ref().map_or("none", |release| &release.label);
        let cause = ending.err().map(|failure| start_of(&failure.cause, 2000));
        let report = Report { subject, version, outcome, reason, cause };
        host.observers.report(
            &report,
            &self.journal,
            self.trace.as_ref(),
            &host.loaded.load().config.log,
        );
    }
}
