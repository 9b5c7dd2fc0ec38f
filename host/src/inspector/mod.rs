//! The page of recent invocations that `txhost dev` serves. The page shows data, so it listens only
//! on loopback.

use std::net::{IpAddr, Ipv4Addr, SocketAddr};
use std::sync::Arc;
use std::time::Duration;

use anyhow::Result;
use http::header::{CACHE_CONTROL, CONTENT_SECURITY_POLICY, HOST, X_CONTENT_TYPE_OPTIONS};
use http::uri::Authority;
use http::{HeaderValue, Request, Response, StatusCode};
use serde_json::{Value, json};
use txhost_store::jobs::{self, ListedJob, STATUSES};

use crate::invocation::{Component, Host};
use crate::observe::Recent;
use crate::triggers::http::{self as server, ListenerKind, RequestBody, ResponseBody};

const USUAL_PORT: u16 = 3300;
const POLICY: &str = "default-src 'none'; script-src 'self'; style-src 'self'; \
    connect-src 'self'; frame-ancestors 'none'";

/// Starts to serve, on the usual port if that is free.
pub(crate) fn start(host: &Arc<Host>) -> Result<SocketAddr> {
    let bind = |port| server::bind((Ipv4Addr::LOCALHOST, port).into());
    let listener = bind(USUAL_PORT).or_else(|_| bind(0))?;
    let address = listener.local_addr()?;
    tokio::spawn(server::serve(host.clone(), listener, ListenerKind::Admin, respond));
    Ok(address)
}

async fn respond(host: Arc<Host>, request: Request<RequestBody>) -> Response<ResponseBody> {
    let content = match &host.observers.recent {
        Some(recent) if names_loopback(&request) => {
            content(&host, recent, request.uri().path()).await.ok_or(StatusCode::NOT_FOUND)
        }
        _ => Err(StatusCode::FORBIDDEN),
    };
    let mut response = match content {
        Ok((media_type, content)) => ResponseBody::page(StatusCode::OK, media_type, content),
        Err(status) => ResponseBody::page(status, "text/plain", status.to_string()),
    };
    let guards = [
        (CONTENT_SECURITY_POLICY, POLICY),
        (X_CONTENT_TYPE_OPTIONS, "nosniff"),
        (CACHE_CONTROL, "no-store"),
    ];
    response
        .headers_mut()
        .extend(guards.map(|(name, value)| (name, HeaderValue::from_static(value))));
    response
}

/// Guards against DNS rebinding: any web page can point a name of its own at 127.0.0.1.
fn names_loopback(request: &Request<RequestBody>) -> bool {
    let header = || Authority::try_from(request.headers().get(HOST)?.as_bytes()).ok();
    request.uri().authority().cloned().or_else(header).is_some_and(|authority| {
        let name = authority.host().trim_matches(['[', ']']);
        name.eq_ignore_ascii_case("localhost")
            || name.parse::<IpAddr>().is_ok_and(|address| address.is_loopback())
    })
}

async fn content(host: &Host, recent: &Recent, path: &str) -> Option<(&'static str, String)> {
    let data = |value: Value| ("application/json", value.to_string());
    Some(match path {
        "/" => ("text/html; charset=utf-8", include_str!("page/index.html").into()),
        "/style.css" => ("text/css", include_str!("page/style.css").into()),
        "/script.js" => ("text/javascript", include_str!("page/script.js").into()),
        "/invocations" => data(json!({
            "invocations": recent.all().iter().map(|entry| &entry.summary).collect::<Vec<_>>(),
            "buildError": *recent.build_error.lock(),
            "brokenSql": *recent.broken_sql.lock(),
        })),
        "/jobs" => {
            let mut all = Vec::new();
            for component in &host.loaded.load_full().components {
                all.extend(queued_jobs(component).await.unwrap_or_default());
            }
            data(json!(all))
        }
        _ => data(recent.find(path.strip_prefix("/invocations/")?.parse().ok()?)?.timeline.clone()),
    })
}

async fn queued_jobs(component: &Component) -> Option<Vec<ListedJob>> {
    let database = component.first_database().filter(|_| !component.grants.jobs.is_empty())?;
    let listing = async {
        let link = database.connect_unpooled("inspector").await?;
        jobs::list(&link.client, &component.name, &STATUSES, 50, Some(200)).await
    };
    tokio::time::timeout(Duration::from_secs(2), listing).await.ok()?.ok()
}
