//! A span for each invocation, with one under it for each statement and each ending.

use std::time::{Instant, SystemTime};

use http::HeaderMap;
use opentelemetry::propagation::TextMapPropagator;
use opentelemetry::trace::{Span, SpanKind, Status, TraceContextExt, Tracer as _, TracerProvider};
use opentelemetry::{Context, KeyValue};
use opentelemetry_http::HeaderInjector;
use opentelemetry_sdk::propagation::TraceContextPropagator;
use opentelemetry_sdk::trace::{SdkTracer, SdkTracerProvider};
use txhost_session::{Action, Event, Journal, sql};

use super::parent::{PROPAGATES, parent_in};
use super::{InvocationReport, Subject};

const MAX_SPANS_EACH: usize = 500;
const METHODS: [&str; 9] =
    ["DELETE", "GET", "HEAD", "OPTIONS", "PATCH", "POST", "PUT", "QUERY", "TRACE"];

/// Makes and exports spans.
pub(crate) struct Tracer {
    provider: SdkTracerProvider,
    tracer: SdkTracer,
}

/// An invocation's place in a trace.
pub(crate) struct Trace(Context);

impl Trace {
    /// Passes the caller's trace on, in a host that exports no spans of its own.
    pub fn inherited(headers: &HeaderMap) -> Option<Self> {
        headers.contains_key("traceparent").then(|| Self(parent_in(headers)))
    }

    pub(super) fn is_sampled(&self) -> bool {
        self.0.span().is_recording()
    }

    /// `traceparent` and `tracestate`, for the calls that the invocation makes.
    pub fn headers(&self) -> HeaderMap {
        let mut headers = HeaderMap::new();
        if *PROPAGATES {
            TraceContextPropagator::new()
                .inject_context(&self.0, &mut HeaderInjector(&mut headers));
        }
        if headers.get("tracestate").is_some_and(|state| state.is_empty()) {
            headers.remove("tracestate");
        }
        headers
    }
}

impl Tracer {
    pub fn from_environment() -> anyhow::Result<Option<Self>> {
        Ok(super::exporter::provider()?
            .map(|provider| Self { tracer: provider.tracer("txhost"), provider }))
    }

    /// Starts the span of a request with these headers, or with `None`, of a job.
    pub fn start(&self, headers: Option<&HeaderMap>) -> Trace {
        let parent = headers.map(parent_in).unwrap_or_default();
        let kind = if headers.is_some() { SpanKind::Server } else { SpanKind::Consumer };
        let builder = self.tracer.span_builder("invocation").with_kind(kind);
        Trace(parent.with_span(builder.start_with_context(&self.tracer, &parent)))
    }

    pub(super) fn finish(&self, trace: &Trace, report: &InvocationReport<'_>, journal: &Journal) {
        let span = trace.0.span();
        if !span.is_recording() {
            return;
        }
        let mut events = journal.events();
        events.retain(|event| {
            !matches!(event.action, Action::Begin | Action::HostSql | Action::Output)
        });
        // The last event is always kept, as it shows how a long invocation ended.
        let last = events.pop();
        for event in events.iter().take(MAX_SPANS_EACH).chain(&last) {
            self.add_event(trace, event);
        }

        match report.subject {
            Subject::Request { method, path, status } => {
                // A client can invent any number of methods, and span names must be few.
                let (name, method) =
                    if METHODS.contains(&method) { (method, method) } else { ("HTTP", "_OTHER") };
                span.update_name(format!("{name} {}", journal.component));
                span.set_attributes([
                    KeyValue::new("http.request.method", method.to_owned()),
                    KeyValue::new("url.path", path.to_owned()),
                    KeyValue::new("http.response.status_code", i64::from(status)),
                ]);
            }
            Subject::Job { name } => span.update_name(format!("job {name}")),
        }
        span.set_attributes([
            KeyValue::new("txhost.id", journal.id.clone()),
            KeyValue::new("txhost.component", journal.component.clone()),
            KeyValue::new("txhost.version", report.version.to_owned()),
            KeyValue::new("txhost.outcome", report.outcome.name()),
            KeyValue::new("txhost.attempts", i64::from(journal.attempts())),
        ]);
        span.set_attributes(report.reason.map(|reason| KeyValue::new("txhost.reason", reason)));
        if report.is_error() {
            span.set_status(Status::error(report.reason.unwrap_or_default()));
        }
        span.end();
    }

    fn add_event(&self, trace: &Trace, event: &Event) {
        let clock = |moment: Instant| SystemTime::now() - moment.elapsed();
        let Some(operation) = sql::words(&event.sql).next() else {
            let cause = KeyValue::new("cause", event.error.clone().unwrap_or_default());
            let started = clock(event.started);
            return trace.0.span().add_event_with_timestamp("replay", started, vec![cause]);
        };
        let (address, port) = event.place.node.rsplit_once(':').unwrap_or_default();
        let attributes = [
            KeyValue::new("db.system.name", "postgresql"),
            KeyValue::new("db.namespace", event.place.database.clone()),
            KeyValue::new("db.query.text", format!("{:.4000}", event.sql)),
            KeyValue::new("server.address", address.trim_matches(['[', ']']).to_owned()),
            KeyValue::new("server.port", port.parse::<i64>().unwrap_or_default()),
        ];
        let builder = self
            .tracer
            .span_builder(format!("{operation:.20}").to_uppercase())
            .with_kind(SpanKind::Client);
        let started = clock(event.started);
        let mut span = builder
            .with_attributes(attributes)
            .with_start_time(started)
            .start_with_context(&self.tracer, &trace.0);
        if let Some(error) = &event.error {
            span.set_status(Status::error(error.clone()));
        }
        span.end_with_timestamp(started + event.took);
    }

    /// Sends the spans that are left, for a few seconds at most.
    pub async fn shut_down(&self) {
        let provider = self.provider.clone();
        let _ = tokio::task::spawn_blocking(move || provider.shutdown()).await;
    }
}
