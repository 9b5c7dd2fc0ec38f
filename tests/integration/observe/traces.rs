//! OTLP export, and `traceparent`.

use nix::sys::signal::Signal;

use crate::support::*;

const TRACE: &str = "4bf92f3577b34da6a3ce929d0e0e4736";

const CALLER: &str = "00f067aa0ba902b7";

/// Runs a sampled request that calls out and an unsampled one, then stops the host.
async fn traced(variables: &[(&str, &str)]) -> Receiver {
    let (db, receiver) = (Db::new().await, Receiver::start().await);
    let mut project = project(
        &Setup { component: &format!("allow_http = [{:?}]", receiver.url), ..Setup::default() }
            .config(&db.url),
    );
    project.env = variables
        .iter()
        .map(|(name, value)| (name.to_string(), value.replace("URL", &receiver.url)))
        .collect();
    let mut host = project.serve().await;
    let steps = [
        insert(1),
        bound("-- name: Echo\nselect $1::text", json!(["hunter2"])),
        fetch(&format!("{}/callee", receiver.url)),
    ];
    host.with_header("traceparent", &format!("00-{TRACE}-{CALLER}-01")).run(steps).await.ok();
    host.with_header("traceparent", &format!("00-{TRACE}-{CALLER}-00")).run([insert(2)]).await.ok();
    host.signal(Signal::SIGTERM);
    assert!(host.exit().await.success());
    receiver
}

#[tokio::test]
async fn spans_join_the_callers_trace_and_outbound_calls_join_theirs() {
    let receiver = traced(&[
        ("OTEL_EXPORTER_OTLP_ENDPOINT", "URL"),
        ("OTEL_EXPORTER_OTLP_PROTOCOL", "http/json"),
        ("OTEL_EXPORTER_OTLP_HEADERS", "x-team=shop"),
        ("OTEL_EXPORTER_OTLP_TRACES_HEADERS", ""),
        ("OTEL_SERVICE_NAME", "checkout"),
    ])
    .await;
    let mut spans = Vec::new();
    for (headers, body) in receiver.at("/v1/traces") {
        let export: Value = serde_json::from_slice(&body).unwrap();
        assert_eq!(headers["x-team"], "shop");
        assert!(export.to_string().contains("checkout") && !export.to_string().contains("hunter2"));
        spans.extend(
            export["resourceSpans"][0]["scopeSpans"][0]["spans"].as_array().unwrap().clone(),
        );
    }
    assert_eq!(
        spans.iter().map(|span| &span["name"]).collect::<Vec<_>>(),
        ["INSERT", "SELECT", "COMMIT", "POST script"]
    );
    let invocation = spans.pop().unwrap();
    assert_eq!([&invocation["traceId"], &invocation["parentSpanId"]], [TRACE, CALLER]);
    assert!(spans.iter().all(|span| span["parentSpanId"] == invocation["spanId"]));
    assert!(spans[0].to_string().contains("insert into t values ($1)"));
    assert_eq!(
        receiver.at("/callee")[0].0["traceparent"],
        format!("00-{TRACE}-{}-01", invocation["spanId"].as_str().unwrap())
    );
}

#[tokio::test]
async fn protobuf_is_the_default() {
    let (headers, body) =
        traced(&[("OTEL_EXPORTER_OTLP_TRACES_ENDPOINT", "URL/spans")]).await.at("/spans").remove(0);
    assert_eq!(headers["content-type"], "application/x-protobuf");
    assert!(String::from_utf8_lossy(&body).contains("insert into t"));
}

#[tokio::test]
async fn a_host_that_exports_nothing_passes_the_trace_on() {
    let receiver =
        traced(&[("OTEL_EXPORTER_OTLP_ENDPOINT", "URL"), ("OTEL_SDK_DISABLED", "true")]).await;
    assert_eq!(receiver.at("/callee")[0].0["traceparent"], format!("00-{TRACE}-{CALLER}-01"));
    assert!(receiver.at("/v1/traces").is_empty());
}
