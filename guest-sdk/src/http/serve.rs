//! Answers one incoming request with a tower service.

use std::convert::Infallible;
use std::future::poll_fn;

use axum::extract::{DefaultBodyLimit, Request};
use axum::response::{IntoResponse, Response};
use http::HeaderValue;
use http::header::HOST;
use tower_service::Service;
use wasip2::http::types::{IncomingRequest, OutgoingResponse, ResponseOutparam};

use super::{body, convert};
use crate::{Error, Result, reactor};

/// The body of the exported `wasi:http/incoming-handler`.
pub fn serve<S>(mut service: S, request: IncomingRequest, reply: ResponseOutparam)
where
    S: Service<Request, Response: IntoResponse, Error = Infallible>,
{
    reactor::block_on(async {
        let response = match receive(request) {
            Ok(request) => {
                let Ok(()) = poll_fn(|cx| service.poll_ready(cx)).await;
                service.call(request).await.into_response()
            }
            Err(_) => Error::bad_request("the request could not be read").into_response(),
        };
        // The host sees a missing or unfinished response, and rolls back.
        if let Err(error) = send(response, reply).await {
            eprintln!("the response failed: {}", error.for_log());
        }
    });
    // The instance ends here, and freeing a router would only dirty its pages.
    std::mem::forget(service);
}

fn receive(incoming: IncomingRequest) -> Result<Request> {
    let (mut head, ()) = http::Request::new(()).into_parts();
    head.method = convert::method_in(incoming.method())?;
    head.uri = incoming.path_with_query().as_deref().unwrap_or("/").parse()?;
    head.headers = convert::headers_in(&incoming.headers())?;
    if let Some(authority) = incoming.authority() {
        head.headers.insert(HOST, HeaderValue::try_from(authority)?);
    }
    let mut request = Request::from_parts(head, body::read(incoming, IncomingRequest::consume));
    // The host's `max_body` is the limit, not axum's 2 MB.
    DefaultBodyLimit::disable().apply(&mut request);
    Ok(request)
}

async fn send(response: Response, reply: ResponseOutparam) -> Result {
    let (head, content) = response.into_parts();
    let outgoing = OutgoingResponse::new(convert::headers_out(&head.headers)?);
    let writer = outgoing.set_status_code(head.status.as_u16()).and_then(|()| outgoing.body());
    let writer = writer.map_err(|()| Error::internal("the host refused the status"))?;
    ResponseOutparam::set(reply, Ok(outgoing));
    body::write(content, writer).await
}
