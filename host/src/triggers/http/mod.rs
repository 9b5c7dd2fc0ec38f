//! HTTP requests as invocations.

mod body;
mod exchange;
pub(crate) mod idempotency;
mod listener;
mod problem;
mod request;
mod stored;
mod tenant;
mod token;

use std::sync::Arc;
use std::time::Instant;

use bytes::Bytes;
use http::{HeaderName, HeaderValue, Request, Response};
use tokio::sync::oneshot;

pub(crate) use self::body::ResponseBody;
use self::exchange::Exchange;
pub(crate) use self::listener::{bind, serve};
use crate::invocation::{Code, Failure, Host, Invocation};
use crate::session::Journal;

const REQUEST_ID: HeaderName = HeaderName::from_static("x-request-id");

/// Answers one request. Dropping the future, or the response's body, tells the invocation to roll back.
pub(crate) async fn respond<B>(host: Arc<Host>, request: Request<B>) -> Response<ResponseBody>
where
    B: http_body::Body<Data = Bytes> + Send + Unpin + 'static,
{
    let id = request::id(request.headers());
    let started = Instant::now();
    let mut response = invoke(host, request, id.clone(), started).await.unwrap_or_else(|failure| {
        tracing::info!(%id, status = failure.code.status(), code = failure.code.name(), cause = failure.cause, "refused");
        problem::response(failure.code, &id)
    });
    if let Ok(id) = HeaderValue::from_str(&id) {
        response.headers_mut().insert(REQUEST_ID, id);
    }
    response
}

async fn invoke<B>(
    host: Arc<Host>,
    request: Request<B>,
    id: Arc<str>,
    started: Instant,
) -> Result<Response<ResponseBody>, Failure>
where
    B: http_body::Body<Data = Bytes> + Send + Unpin + 'static,
{
    let component = host
        .route(request.uri().path())
        .ok_or_else(|| Failure::new(Code::NoRoute, "no component has this route"))?;
    let tenant = tenant::schema(&request, &component)?;
    // A test brings its own, to read afterwards.
    let journal = request.extensions().get().cloned().unwrap_or_else(|| Journal::new(false));
    let (request, buffered) = request::read(request, &component.config, &host.buffered).await?;
    let key = idempotency::Keyed::of(&request, &component, tenant.as_deref())?;
    let positions = Arc::new(token::read(request.headers()));
    let invocation = Invocation { id, component, tenant, journal, positions: positions.clone() };
    let (reply, response) = oneshot::channel();
    let (presence, client_gone) = oneshot::channel::<()>();
    // In a task of its own, the invocation outlives the client for as long as its clean-up takes.
    host.tasks.clone().spawn(async move {
        let _buffered = buffered;
        let mut exchange = Exchange::new(request, key, reply);
        let outcome = invocation.run(&host, &mut exchange, async { _ = client_gone.await }).await;
        let (id, component, ms) = (&invocation.id, &invocation.component.name, started.elapsed().as_millis());
        match &outcome {
            Ok(handled) => tracing::info!(%id, %component, status = handled.output.status().as_u16(), statements = invocation.journal.statements(), attempts = invocation.journal.attempts(), ms),
            Err(Failure { code, cause }) => tracing::warn!(%id, %component, status = code.status(), code = code.name(), cause, ms),
        }
        exchange.finish(outcome.map(|handled| handled.output), id);
    });
    let mut response = response
        .await
        .map_err(|_| Failure::new(Code::GuestFailed, "the invocation ended with no response"))?;
    token::write(&positions, response.headers_mut());
    Ok(response.map(|body: ResponseBody| body.holding(presence)))
}
