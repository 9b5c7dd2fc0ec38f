//! Sends spans over OTLP, as the standard `OTEL_*` variables say.

use std::time::Duration;

use anyhow::{Context, Result, bail};
use bytes::Bytes;
use http::header::{CONTENT_LENGTH, HOST};
use http::{Request, Response};
use http_body_util::{BodyExt, Full, Limited};
use opentelemetry_http::{HttpClient, HttpError};
use opentelemetry_otlp::{Protocol, SpanExporter, WithExportConfig, WithHttpConfig};
use opentelemetry_sdk::Resource;
use opentelemetry_sdk::trace::SdkTracerProvider;
use tokio::runtime::Handle;
use tokio_util::task::AbortOnDropHandle;

const LARGEST_ANSWER: usize = 1 << 20;

fn variable(name: &str) -> Option<String> {
    std::env::var(name)
        .ok()
        .map(|value| value.trim().to_lowercase())
        .filter(|value| !value.is_empty())
}

/// A setting for traces, or else for every signal.
fn setting(name: &str) -> Option<String> {
    variable(&format!("OTEL_EXPORTER_OTLP_TRACES_{name}"))
        .or_else(|| variable(&format!("OTEL_EXPORTER_OTLP_{name}")))
}

/// `None` unless the environment asks for traces.
pub(super) fn provider() -> Result<Option<SdkTracerProvider>> {
    let wanted = match variable("OTEL_TRACES_EXPORTER") {
        Some(exporters) => exporters.split(',').any(|exporter| exporter.trim() == "otlp"),
        None => setting("ENDPOINT").is_some(),
    };
    if !wanted || variable("OTEL_SDK_DISABLED").as_deref() == Some("true") {
        return Ok(None);
    }
    let protocol = match setting("PROTOCOL").as_deref() {
        None | Some("http/protobuf") => Protocol::HttpBinary,
        Some("http/json") => Protocol::HttpJson,
        Some(other) => bail!(
            "the OTLP protocol `{other}` is not supported; set OTEL_EXPORTER_OTLP_PROTOCOL to http/protobuf or http/json"
        ),
    };
    let timeout =
        Duration::from_millis(setting("TIMEOUT").and_then(|ms| ms.parse().ok()).unwrap_or(10_000));
    let exporter = SpanExporter::builder()
        .with_http()
        .with_http_client(Client { runtime: Handle::current(), timeout });
    let exporter = exporter
        .with_protocol(protocol)
        .build()
        .context("the OTEL_EXPORTER_OTLP_* variables cannot be used")?;
    let is_named = variable("OTEL_SERVICE_NAME").is_some()
        || variable("OTEL_RESOURCE_ATTRIBUTES").is_some_and(|all| all.contains("service.name="));
    let resource = if is_named {
        Resource::builder()
    } else {
        Resource::builder().with_service_name("txhost")
    };
    Ok(Some(
        SdkTracerProvider::builder()
            .with_resource(resource.build())
            .with_batch_exporter(exporter)
            .build(),
    ))
}

/// The client that guests' outbound calls use, so that the host needs no second one.
#[derive(Debug)]
struct Client {
    /// The exporter calls from a thread of its own.
    runtime: Handle,
    timeout: Duration,
}

#[async_trait::async_trait]
impl HttpClient for Client {
    async fn send_bytes(&self, request: Request<Bytes>) -> Result<Response<Bytes>, HttpError> {
        let timeout = self.timeout;
        self.runtime
            .spawn(async move { tokio::time::timeout(timeout, send(request)).await })
            .await??
    }
}

async fn send(mut request: Request<Bytes>) -> Result<Response<Bytes>, HttpError> {
    let (host, length) = (
        request.uri().authority().map_or("", |authority| authority.as_str()).parse()?,
        request.body().len(),
    );
    request.headers_mut().extend([(HOST, host), (CONTENT_LENGTH, length.into())]);
    let request = request.map(|body| {
        Full::new(body).map_err(|never| -> wasmtime_wasi_http::Error { match never {} })
    });
    let (response, io) = wasmtime_wasi_http::default_send_request(request, None).await?;
    let _io = AbortOnDropHandle::new(tokio::spawn(io));
    let (head, body) = response.into_parts();
    Ok(Response::from_parts(head, Limited::new(body, LARGEST_ANSWER).collect().await?.to_bytes()))
}
