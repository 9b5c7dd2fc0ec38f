//! Answers requests with a tower service, through the `request-handler` export.

use std::cell::Cell;
use std::convert::Infallible;
use std::future::poll_fn;

use axum::body::Body;
use axum::extract::{DefaultBodyLimit, Request};
use axum::response::IntoResponse;
use bytes::Bytes;
use futures_util::stream;
use http::{HeaderMap, HeaderName, HeaderValue, Method, Uri};
use http_body::Body as _;
use http_body_util::BodyExt;
use tower_service::Service;

use crate::bindings::request_body;
use crate::bindings::requests::exports::txhost::db::request_handler as wit;
use crate::{Error, Result, reactor, warm_up};

const MAX_PART_BYTES: usize = 1 << 20;

thread_local! {
    static UNSENT: Cell<Option<Unsent>> = const { Cell::new(None) };
}

/// What is left of a response.
struct Unsent {
    data: Bytes,
    body: Body,
    trailers: HeaderMap,
}

/// The body of the exported `handle`.
pub fn serve<S>(build: impl FnOnce() -> S, request: wit::Request) -> Result<wit::Response, String>
where
    S: Service<Request, Response: IntoResponse, Error = Infallible> + 'static,
{
    let (head, body) = match receive(request) {
        Ok(request) => warm_up::with_service(build, |service| {
            reactor::block_on(async {
                let Ok(()) = poll_fn(|cx| service.poll_ready(cx)).await;
                service.call(request).await.into_response()
            })
        }),
        Err(_) => Error::bad_request("the request could not be read").into_response(),
    }
    .into_parts();
    let mut unsent = Unsent { data: Bytes::new(), body, trailers: HeaderMap::new() };
    // The head of a stream must not wait for its first piece.
    let start = if unsent.body.size_hint().exact().is_some() { unsent.next()? } else { None };
    let goes_on =
        !(unsent.data.is_empty() && unsent.body.is_end_stream() && unsent.trailers.is_empty());
    let (status, headers) = (head.status.as_u16(), pack(&head.headers));
    drop(head);
    UNSENT.set(goes_on.then_some(unsent));
    if !goes_on {
        crate::end_invocation();
    }
    Ok(wit::Response { status, headers, body: start.unwrap_or_default(), goes_on })
}

/// The body of the exported `next-part`.
pub fn next_part() -> Result<wit::Part, String> {
    let mut unsent = UNSENT.take().ok_or("the response has ended")?;
    if let Some(data) = unsent.next()? {
        UNSENT.set(Some(unsent));
        return Ok(wit::Part::Data(data));
    }
    let trailers = pack(&unsent.trailers);
    drop(unsent);
    crate::end_invocation();
    Ok(wit::Part::End(trailers))
}

impl Unsent {
    fn next(&mut self) -> Result<Option<Vec<u8>>, String> {
        while self.data.is_empty() {
            let Some(frame) = reactor::block_on(self.body.frame()) else {
                self.body = Body::empty();
                return Ok(None);
            };
            match frame
                .map_err(|error| format!("the response failed: {}", Error::from(error).for_log()))?
                .into_data()
            {
                Ok(data) => self.data = data,
                Err(frame) => self.trailers = frame.into_trailers().unwrap_or_default(),
            }
        }
        // Whole, it is handed over without a copy.
        let part = if self.data.len() > MAX_PART_BYTES {
            self.data.split_to(MAX_PART_BYTES)
        } else {
            std::mem::take(&mut self.data)
        };
        Ok(Some(part.into()))
    }
}

fn receive(incoming: wit::Request) -> Result<Request> {
    let start = Bytes::from(incoming.body);
    let mut request = Request::new(if incoming.goes_on {
        let rest = std::iter::repeat_with(request_body::read).take_while(|piece| !piece.is_empty());
        Body::from_stream(stream::iter(
            [start].into_iter().chain(rest.map(Bytes::from)).map(Ok::<_, Infallible>),
        ))
    } else {
        start.into()
    });
    *request.method_mut() = Method::from_bytes(incoming.method.as_bytes())?;
    *request.uri_mut() = Uri::try_from(incoming.target)?;
    let packed = Bytes::from(incoming.headers);
    for line in packed.split(|byte| *byte == b'\n') {
        if let Some(colon) = line.iter().position(|byte| *byte == b':') {
            let value = HeaderValue::from_maybe_shared(packed.slice_ref(&line[colon + 1..]))?;
            request.headers_mut().append(HeaderName::from_bytes(&line[..colon])?, value);
        }
    }
    // The host's `max_body` is the limit, not axum's 2 MB.
    DefaultBodyLimit::disable().apply(&mut request);
    Ok(request)
}

fn pack(headers: &HeaderMap) -> Vec<u8> {
    let mut packed = Vec::with_capacity(64 * headers.len());
    for (name, value) in headers {
        for piece in [name.as_ref(), b":".as_slice(), value.as_bytes(), b"\n"] {
            packed.extend_from_slice(piece);
        }
    }
    packed
}
