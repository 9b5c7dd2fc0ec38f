//! HTTP requests as invocations.

mod body;
mod exchange;
pub(crate) mod idempotency;
mod listener;
mod problem;
mod request;
mod response;
mod running;
mod stored;
mod tenant;
mod token;

use std::sync::{Arc, OnceLock};

use bytes::Bytes;
use http::{HeaderName, HeaderValue, Request, Response};
use tokio::sync::oneshot;

pub(crate) use self::body::ResponseBody;
use self::exchange::Exchange;
use self::idempotency::Keyed;
pub(crate) use self::listener::{Audience, bind, serve};
use self::running::Running;
use crate::budget::Charge;
use crate::invocation::{Code, Failure, Host, Invocation, Verdict};
use crate::observe::Subject;
use crate::session::{Detail, Journal};
use crate::text::start_of;

const REQUEST_ID: HeaderName = HeaderName::from_static("x-request-id");

/// As a request's extension, it is given the invocation's journal. Tests read it afterwards.
pub(crate) type JournalSlot = Arc<OnceLock<Arc<Journal>>>;

/// Answers one request. Dropping the future, or the response's body, tells the invocation to roll back.
pub(crate) async fn respond<B>(host: Arc<Host>, request: Request<B>) -> Response<ResponseBody>
where
    B: http_body::Body<Data = Bytes> + Send + Unpin + 'static,
{
    let id = request::id(request.headers());
    let mut response =
        invoke(host, request, id.clone()).await.unwrap_or_else(|code| problem::response(code, &id));
    if let Ok(id) = HeaderValue::from_str(&id) {
        response.headers_mut().insert(REQUEST_ID, id);
    }
    response
}

async fn invoke<B>(
    host: Arc<Host>,
    request: Request<B>,
    id: Arc<str>,
) -> Result<Response<ResponseBody>, Code>
where
    B: http_body::Body<Data = Bytes> + Send + Unpin + 'static,
{
    let Some(component) = host.route(request.uri().path()) else {
        tracing::info!(%id, path = format!("{:.200}", request.uri().path()), status = 404, reason = %Code::NoRoute.name());
        return Err(Code::NoRoute);
    };
    let slot = request.extensions().get::<JournalSlot>();
    let detail = if slot.is_some() { Detail::Events } else { Detail::Counts };
    let mut invocation = Invocation::new(&host, component, id, Some(request.headers()), detail);
    slot.map(|slot| slot.set(invocation.journal.clone()));

    let (method, uri) = (request.method().clone(), request.uri().clone());
    let report =
        move |host: &Host, invocation: &Invocation, ending: Result<(Verdict, u16), &Failure>| {
            let status = ending.map_or_else(|failure| failure.code.status(), |(_, status)| status);
            let (method, path) = (start_of(method.as_str(), 200), start_of(uri.path(), 200));
            invocation.report(
                host,
                Subject::Request { method, path, status },
                ending.map(|(verdict, _)| verdict),
            );
        };
    let (reply, response) = oneshot::channel();
    let (mut exchange, buffered) = match accept(&host, &mut invocation, request, reply).await {
        Ok(accepted) => accepted,
        Err(failure) => {
            report(&host, &invocation, Err(&failure));
            return Err(failure.code);
        }
    };
    let (positions, (presence, client_gone)) =
        (invocation.positions.clone(), oneshot::channel::<()>());
    let tasks = host.tasks.clone();
    let work = Box::pin(async move {
        let _buffered = buffered;
        let outcome = invocation.run(&host, &mut *exchange, async { _ = client_gone.await }).await;
        report(
            &host,
            &invocation,
            outcome.as_ref().map(|handled| (handled.verdict, handled.output.status().as_u16())),
        );
        exchange.client.finish(outcome.map(|handled| handled.output), &invocation.journal.id);
    });
    let mut response = Running::new(work, &tasks).until(response).await.ok_or(Code::GuestFailed)?;
    token::write(&positions, response.headers_mut());
    Ok(response.map(|body: ResponseBody| body.holding(presence)))
}

/// Reads the request, and what it says of its tenant, its key and the writes that it must see.
async fn accept<B>(
    host: &Host,
    invocation: &mut Invocation,
    request: Request<B>,
    reply: oneshot::Sender<Response<ResponseBody>>,
) -> Result<(Box<Exchange>, Charge), Failure>
where
    B: http_body::Body<Data = Bytes> + Send + Unpin + 'static,
{
    let component = &invocation.component;
    invocation.tenant = tenant::schema(&request, component)?;
    let (request, buffered) = request::read(request, &component.config, &host.buffered).await?;
    let key = Keyed::of(&request, component, invocation.tenant.as_deref())?;
    token::read(request.headers(), &invocation.positions);
    Ok((Box::new(Exchange::new(request, key, reply)), buffered))
}
