//! Reads a request whole before its invocation starts, so that no slow client holds a transaction.

use std::sync::Arc;

use bytes::{Bytes, BytesMut};
use http::header::HOST;
use http::{HeaderMap, HeaderName, HeaderValue, Request};
use http_body::Body;
use http_body_util::BodyExt;
use txhost_pg::budget::{Budget, Charge};

use crate::config::ComponentConfig;
use crate::invocation::{Code, Failure};

pub(super) const REQUEST_ID: HeaderName = HeaderName::from_static("x-request-id");

/// The request's `x-request-id`, if it is safe to log and echo, or else a new id.
pub(super) fn id(headers: &HeaderMap) -> Arc<str> {
    let plain = |id: &&str| {
        (1..=64).contains(&id.len())
            && id.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-_.".contains(&byte))
    };
    match headers.get(REQUEST_ID).and_then(|id| id.to_str().ok()).filter(plain) {
        Some(id) => id.into(),
        None => format!("{:016x}", rand::random::<u64>()).into(),
    }
}

pub(super) async fn read<B>(
    request: Request<B>,
    config: &ComponentConfig,
    budget: &Budget,
) -> Result<(Request<Bytes>, Charge), Failure>
where
    B: Body<Data = Bytes> + Send + Unpin + 'static,
{
    let (mut head, mut body) = request.into_parts();
    // wasi:http needs an authority, which HTTP/1.0 may leave out.
    if head.uri.authority().is_none() && head.headers.get(HOST).is_none_or(HeaderValue::is_empty) {
        head.headers.insert(HOST, HeaderValue::from_static("localhost"));
    }
    let mut charge = budget.open();
    if body.is_end_stream() {
        return Ok((Request::from_parts(head, Bytes::new()), charge));
    }
    let read =
        tokio::time::timeout(config.timeout, collect(&mut body, config.max_body, &mut charge))
            .await;
    let late = |_| Failure::new(Code::RequestTimeout, "the body did not arrive within the timeout");
    Ok((Request::from_parts(head, read.map_err(late)??), charge))
}

async fn collect(
    body: &mut (impl Body<Data = Bytes> + Unpin),
    limit: usize,
    charge: &mut Charge,
) -> Result<Bytes, Failure> {
    let too_large = || {
        Failure::new(Code::BodyTooLarge, format_args!("the body is larger than max_body ({limit})"))
    };
    if body.size_hint().lower() > limit as u64 {
        return Err(too_large());
    }
    let mut bytes = BytesMut::new();
    while let Some(frame) = body.frame().await {
        let frame = frame.map_err(|_| Failure::new(Code::BadRequest, "the body broke off"))?;
        let data = frame.into_data().unwrap_or_default();
        if bytes.len() + data.len() > limit {
            return Err(too_large());
        }
        if !charge.add(data.len()) {
            return Err(Failure::new(Code::Overloaded, "request bodies fill max_buffered"));
        }
        bytes.extend_from_slice(&data);
    }
    Ok(bytes.freeze())
}
