//! Reads a request's place in a trace, as strictly as W3C Trace Context says. The library is laxer.

use std::collections::{HashMap, HashSet};
use std::sync::LazyLock;

use http::HeaderMap;
use opentelemetry::Context;
use opentelemetry::propagation::TextMapPropagator;
use opentelemetry_sdk::propagation::TraceContextPropagator;

const MAX_MEMBERS: usize = 32;

/// Whether `OTEL_PROPAGATORS` leaves W3C Trace Context on.
pub(super) static PROPAGATES: LazyLock<bool> = LazyLock::new(|| {
    super::exporter::variable("OTEL_PROPAGATORS")
        .is_none_or(|names| names.split(',').any(|name| name.trim() == "tracecontext"))
});

pub(super) fn parent_in(headers: &HeaderMap) -> Context {
    let mut fields = HashMap::new();
    if let Some(parent) = traceparent(headers).filter(|_| *PROPAGATES) {
        fields.insert("traceparent".to_owned(), parent.to_owned());
        fields.extend(tracestate(headers).map(|state| ("tracestate".to_owned(), state)));
    }
    TraceContextPropagator::new().extract(&fields)
}

fn traceparent(headers: &HeaderMap) -> Option<&str> {
    let mut values = headers.get_all("traceparent").iter();
    let value = values.next().filter(|_| values.next().is_none())?.to_str().ok()?.trim();
    let mut parts = value.split('-');
    let is_hex = |part: &str| part.bytes().all(|byte| matches!(byte, b'0'..=b'9' | b'a'..=b'f'));
    let is_sound = [2, 32, 16, 2]
        .into_iter()
        .all(|length| parts.next().is_some_and(|part| part.len() == length && is_hex(part)));
    // A later version may have more parts.
    (is_sound && (parts.next().is_none() || !value.starts_with("00"))).then_some(value)
}

/// Joins all `tracestate` fields into one list.
fn tracestate(headers: &HeaderMap) -> Option<String> {
    let fields: Option<Vec<_>> =
        headers.get_all("tracestate").iter().map(|field| field.to_str().ok()).collect();
    let members = fields?.into_iter().flat_map(|field| field.split(','));
    let members = members.map(str::trim).filter(|member| !member.is_empty());
    let mut keys = HashSet::new();
    let members: Vec<_> = members.filter(|member| keys.insert(member.split('=').next())).collect();
    (1..=MAX_MEMBERS).contains(&members.len()).then(|| members.join(","))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn headers(name: &'static str, values: &[&str]) -> HeaderMap {
        values
            .iter()
            .map(|value| (http::HeaderName::from_static(name), value.parse().unwrap()))
            .collect()
    }

    #[test]
    fn only_one_well_formed_parent_counts() {
        let ids = "4bf92f3577b34da6a3ce929d0e0e4736-00f067aa0ba902b7";
        let counts = |values: &[&str]| traceparent(&headers("traceparent", values)).is_some();
        let good = format!("00-{ids}-01");
        assert!(counts(&[&good]) && counts(&[&format!("cc-{ids}-01-more")]));
        assert!(!counts(&[&good, &good]) && !counts(&["00-abc-def-1"]));
        assert!(!counts(&[&format!("{good}-")]) && !counts(&[&format!("00-{ids}-+1")]));
    }

    #[test]
    fn states_join_into_one_list() {
        let state = tracestate(&headers("tracestate", &["a=1 , ,b=2", "", "c=3,a=4"]));
        assert_eq!(state.as_deref(), Some("a=1,b=2,c=3"));
    }
}
