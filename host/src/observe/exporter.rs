//! Sends spans over OTLP, as the standard `OTEL_*` variables say.

use std::collections::HashMap;
use std::sync::Arc;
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
use percent_encoding::percent_decode_str;
use rustls::{ClientConfig, RootCertStore};
use tokio::runtime::Handle;
use txhost_pg::pem::{client_builder, read_certificates, read_key};

use crate::fetch::{self, HttpCall};

const MAX_ANSWER_BYTES: usize = 1 << 20;

/// An empty variable counts as unset.
fn verbatim(name: &str) -> Option<String> {
    std::env::var(name).ok().map(|value| value.trim().to_owned()).filter(|value| !value.is_empty())
}

pub(super) fn variable(name: &str) -> Option<String> {
    verbatim(name).map(|value| value.to_lowercase())
}

/// A setting for traces, or else for every signal.
fn setting(name: &str) -> Option<String> {
    verbatim(&format!("OTEL_EXPORTER_OTLP_TRACES_{name}"))
        .or_else(|| verbatim(&format!("OTEL_EXPORTER_OTLP_{name}")))
}

/// The exporter's headers. The library would let an empty `TRACES_HEADERS` hide `HEADERS`.
fn headers() -> HashMap<String, String> {
    let decode = |(name, value): (&str, &str)| {
        (name.trim().to_owned(), percent_decode_str(value.trim()).decode_utf8_lossy().into())
    };
    let headers = setting("HEADERS").unwrap_or_default();
    headers.split(',').filter_map(|pair| pair.split_once('=')).map(decode).collect()
}

/// `None` unless the variables name a root or a client certificate.
fn tls() -> Result<Option<Arc<ClientConfig>>> {
    let [root, certificate, key] = ["CERTIFICATE", "CLIENT_CERTIFICATE", "CLIENT_KEY"].map(setting);
    let roots = match (root, &certificate) {
        (None, None) => return Ok(None),
        (None, Some(_)) => fetch::roots(),
        (Some(file), _) => {
            let mut roots = RootCertStore::empty();
            roots.add_parsable_certificates(read_certificates(file.as_ref())?);
            roots
        }
    };
    let builder = client_builder()?.with_root_certificates(roots);
    Ok(Some(Arc::new(match certificate {
        None => builder.with_no_client_auth(),
        Some(file) => {
            let key =
                key.context("the OTLP client certificate needs OTEL_EXPORTER_OTLP_CLIENT_KEY")?;
            builder
                .with_client_auth_cert(read_certificates(file.as_ref())?, read_key(key.as_ref())?)?
        }
    })))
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
    let protocol = match setting("PROTOCOL").map(|name| name.to_lowercase()).as_deref() {
        None | Some("http/protobuf") => Protocol::HttpBinary,
        Some("http/json") => Protocol::HttpJson,
        Some(other) => bail!(
            "the OTLP protocol `{other}` is not supported; set OTEL_EXPORTER_OTLP_PROTOCOL to http/protobuf or http/json"
        ),
    };
    let timeout = Duration::from_millis(
        setting("TIMEOUT").and_then(|ms| ms.parse().ok()).filter(|ms| *ms > 0).unwrap_or(10_000),
    );
    let exporter = SpanExporter::builder()
        .with_http()
        .with_http_client(OtlpClient { runtime: Handle::current(), timeout, tls: tls()? })
        .with_headers(headers());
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

/// Sends spans through `fetch`, so that the host needs no second HTTP client.
#[derive(Debug)]
struct OtlpClient {
    /// The exporter calls from a thread of its own.
    runtime: Handle,
    timeout: Duration,
    tls: Option<Arc<ClientConfig>>,
}

#[async_trait::async_trait]
impl HttpClient for OtlpClient {
    async fn send_bytes(&self, request: Request<Bytes>) -> Result<Response<Bytes>, HttpError> {
        let (timeout, call) =
            (self.timeout, HttpCall { tls: self.tls.clone(), ..HttpCall::default() });
        self.runtime
            .spawn(async move { tokio::time::timeout(timeout, send(call, request)).await })
            .await??
    }
}

async fn send(call: HttpCall, mut request: Request<Bytes>) -> Result<Response<Bytes>, HttpError> {
    let (host, length) = (
        request.uri().authority().map_or("", |authority| authority.as_str()).parse()?,
        request.body().len(),
    );
    request.headers_mut().extend([(HOST, host), (CONTENT_LENGTH, length.into())]);
    let request = request.map(|body| Full::new(body).map_err(Into::into).boxed_unsync());
    let (head, body) = call.send(request).await?.into_parts();
    Ok(Response::from_parts(head, Limited::new(body, MAX_ANSWER_BYTES).collect().await?.to_bytes()))
}
