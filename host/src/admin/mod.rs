//! The admin listener: `/healthz`, `/readyz` and `/metrics`.

mod gauges;

use std::sync::Arc;

use http::{Request, Response, StatusCode};
use prometheus_client::encoding::text::encode;
use prometheus_client::registry::Registry;
use txhost_pg::cluster::NodeHealth;

use crate::invocation::Host;
use crate::triggers::http::{RequestBody, ResponseBody};

const OPEN_METRICS: &str = "application/openmetrics-text; version=1.0.0; charset=utf-8";
const PROMETHEUS_TEXT: &str = "text/plain; version=0.0.4; charset=utf-8";

pub(crate) async fn respond(
    host: Arc<Host>,
    request: Request<RequestBody>,
) -> Response<ResponseBody> {
    let text = |status, text: &str| {
        ResponseBody::page(status, "text/plain; charset=utf-8", format!("{text}\n"))
    };
    match request.uri().path() {
        "/healthz" => text(StatusCode::OK, "ok"),
        "/readyz" => match unready_reason(&host) {
            None => text(StatusCode::OK, "ok"),
            Some(unready_reason) => text(StatusCode::SERVICE_UNAVAILABLE, &unready_reason),
        },
        "/metrics" => {
            let accept =
                request.headers().get(http::header::ACCEPT).and_then(|accept| accept.to_str().ok());
            let page = metrics(&host).await;
            if accept.is_some_and(|accept| accept.contains("openmetrics")) {
                ResponseBody::page(StatusCode::OK, OPEN_METRICS, page)
            } else {
                ResponseBody::page(StatusCode::OK, PROMETHEUS_TEXT, to_prometheus_text(&page))
            }
        }
        _ => text(StatusCode::NOT_FOUND, "there are /healthz, /readyz and /metrics"),
    }
}

/// Why the host should get no traffic. A host with only replicas still serves reads, so it is
/// ready.
fn unready_reason(host: &Host) -> Option<String> {
    if host.draining.is_cancelled() {
        return Some("shutting down".into());
    }
    host.loaded.load().components.iter().find_map(|component| {
        if component.release.is_none() {
            return Some(format!("the component {} is not deployed", component.name));
        }
        let unreachable = component.grants.databases.iter().find(|database| {
            let nodes = &database.view().nodes;
            !nodes
                .iter()
                .any(|node| matches!(node.health, NodeHealth::Master | NodeHealth::Replica))
        });
        unreachable.map(|database| format!("the database {} has no healthy node", database.name))
    })
}

async fn metrics(host: &Host) -> String {
    let mut registry = Registry::with_prefix("txhost");
    if let Some(metrics) = &host.observers.metrics {
        for component in &host.loaded.load().components {
            metrics.init_series(&component.name);
        }
        metrics.register(&mut registry);
    }
    gauges::register(host, &mut registry).await;
    let mut page = String::new();
    let _ = encode(&mut page, &registry);
    page
}

/// prometheus-client writes only OpenMetrics. In Prometheus's text format, a counter's `HELP` and
/// `TYPE` lines have the `_total` suffix too.
fn to_prometheus_text(open_metrics: &str) -> String {
    let counters = open_metrics
        .lines()
        .filter_map(|line| line.strip_prefix("# TYPE ")?.strip_suffix(" counter"));
    counters.fold(open_metrics.replace("# EOF\n", ""), |page, name| {
        page.replace(&format!("# HELP {name} "), &format!("# HELP {name}_total "))
            .replace(&format!("# TYPE {name} "), &format!("# TYPE {name}_total "))
    })
}
