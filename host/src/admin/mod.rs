//! The admin listener: `/healthz`, `/readyz` and `/metrics`.

mod gauges;

use std::sync::Arc;

use http::{Request, Response, StatusCode};
use prometheus_client::encoding::text::encode;
use prometheus_client::registry::Registry;
use txhost_pg::cluster::NodeHealth;

use crate::invocation::Host;
use crate::triggers::http::{ResponseBody, Upload};

const OPEN_METRICS: &str = "application/openmetrics-text; version=1.0.0; charset=utf-8";

pub(crate) async fn respond(host: Arc<Host>, request: Request<Upload>) -> Response<ResponseBody> {
    let text = |status, text: &str| {
        ResponseBody::page(status, "text/plain; charset=utf-8", format!("{text}\n"))
    };
    match request.uri().path() {
        "/healthz" => text(StatusCode::OK, "ok"),
        "/readyz" => match obstacle(&host) {
            None => text(StatusCode::OK, "ok"),
            Some(obstacle) => text(StatusCode::SERVICE_UNAVAILABLE, &obstacle),
        },
        "/metrics" => {
            let accept =
                request.headers().get(http::header::ACCEPT).and_then(|accept| accept.to_str().ok());
            match (
                metrics(&host).await,
                accept.is_some_and(|accept| accept.contains("openmetrics")),
            ) {
                (page, true) => ResponseBody::page(StatusCode::OK, OPEN_METRICS, page),
                (page, false) => ResponseBody::page(
                    StatusCode::OK,
                    "text/plain; version=0.0.4; charset=utf-8",
                    classic(&page),
                ),
            }
        }
        _ => text(StatusCode::NOT_FOUND, "there are /healthz, /readyz and /metrics"),
    }
}

/// Why the host should get no traffic. With replicas alone it still serves reads, so it stays ready.
fn obstacle(host: &Host) -> Option<String> {
    if host.draining.is_cancelled() {
        return Some("shutting down".into());
    }
    host.loaded.load().components.iter().find_map(|component| {
        if component.release.is_none() {
            return Some(format!("the component {} is not deployed", component.name));
        }
        let unreachable = component.grants.databases.iter().find(|database| {
            !database
                .view()
                .nodes
                .iter()
                .any(|node| matches!(node.health, NodeHealth::Master | NodeHealth::Replica))
        });
        unreachable.map(|database| format!("the database {} has no healthy node", database.name))
    })
}

async fn metrics(host: &Host) -> String {
    let mut registry = Registry::with_prefix("txhost");
    if let Some(metrics) = &host.observers.metrics {
        host.loaded
            .load()
            .components
            .iter()
            .for_each(|component| metrics.introduce(&component.name));
        metrics.register(&mut registry);
    }
    gauges::register(host, &mut registry).await;
    let mut page = String::new();
    let _ = encode(&mut page, &registry);
    page
}

/// The library writes only OpenMetrics. In the older format, a counter's heading has its `_total` too.
fn classic(open_metrics: &str) -> String {
    let counters = open_metrics
        .lines()
        .filter_map(|line| line.strip_prefix("# TYPE ")?.strip_suffix(" counter"));
    counters.fold(open_metrics.replace("# EOF\n", ""), |page, name| {
        page.replace(&format!("# HELP {name} "), &format!("# HELP {name}_total "))
            .replace(&format!("# TYPE {name} "), &format!("# TYPE {name}_total "))
    })
}
