//! HTTP requests as invocations.

mod body;
mod caller;
mod connection;
mod head;
pub(crate) mod idempotency;
mod listener;
mod problem;
mod request;
mod response;
mod running;
mod socket;
mod stored;
mod tenant;
mod token;
mod trigger;
mod upload;

use std::sync::{Arc, OnceLock};

use bytes::Bytes;
use http::header::CONNECTION;
use http::{HeaderName, HeaderValue, Method, Request, Response, Version};
use tokio::sync::oneshot;

pub(crate) use self::body::ResponseBody;
use self::caller::Caller;
use self::idempotency::Keyed;
pub(crate) use self::listener::{Audience, bind, serve};
use self::running::Running;
use self::trigger::HttpTrigger;
pub(crate) use self::upload::Upload;
use crate::invocation::{Code, Failure, Host, Invocation, Verdict};
use crate::observe::Subject;
use txhost_pg::budget::Charge;
use txhost_pg::text::start_of;
use txhost_session::{Detail, Journal};

const REQUEST_ID: HeaderName = HeaderName::from_static("x-request-id");

/// As a request's extension, it is given the invocation's journal. Tests read it afterwards.
pub(crate) type JournalSlot = Arc<OnceLock<Arc<Journal>>>;

/// Answers one request. Dropping the future, or the response's body, tells the invocation to roll back.
pub(crate) async fn respond<B>(host: Arc<Host>, request: Request<B>) -> Response<ResponseBody>
where
    B: http_body::Body<Data = Bytes> + Send + Unpin + 'static,
{
    let id = request::id(request.headers());
    let may_be_sending = request.version() <= Version::HTTP_11 && !request.body().is_end_stream();
    let mut response = invoke(host, request, id.clone()).await.unwrap_or_else(|code| {
        let mut refusal = problem::response(code, &id);
        // The rest of its body is not read, so the connection can carry no other request.
        if may_be_sending {
            refusal.headers_mut().insert(CONNECTION, HeaderValue::from_static("close"));
        }
        refusal
    });
    if let Ok(id) = HeaderValue::from_str(&id) {
        response.headers_mut().insert(REQUEST_ID, id);
    }
    response
}

async fn invoke<B>(
    host: Arc<Host>,
    mut request: Request<B>,
    id: Arc<str>,
) -> Result<Response<ResponseBody>, Code>
where
    B: http_body::Body<Data = Bytes> + Send + Unpin + 'static,
{
    let routed = match screen(&host, &mut request) {
        // It asks about the server, and about no component.
        Ok(()) if request.method() == Method::OPTIONS && request.uri() == "*" => {
            return Ok(Response::new(ResponseBody::whole(Bytes::new(), None)));
        }
        screened => screened.and_then(|()| {
            host.route(request.uri().path())
                .ok_or_else(|| Failure::new(Code::NoRoute, "no component has this route"))
        }),
    };
    let component = routed.map_err(|Failure { code, cause }| {
        tracing::info!(%id, path = start_of(request.uri().path(), 200), status = code.status(), reason = %code.name(), cause);
        code
    })?;
    let is_secure = request.headers().get(caller::SCHEME).is_some_and(|scheme| scheme == "https");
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
    let (mut trigger, buffered) = match accept(&host, &mut invocation, request, reply).await {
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
        let outcome = invocation.run(&host, &mut *trigger, async { _ = client_gone.await }).await;
        report(
            &host,
            &invocation,
            outcome.as_ref().map(|handled| (handled.verdict, handled.output.status().as_u16())),
        );
        trigger.client.finish(outcome.map(|handled| handled.output), &invocation.journal.id);
    });
    let mut response = Running::new(work, &tasks).until(response).await.ok_or(Code::GuestFailed)?;
    token::write(&positions, is_secure, response.headers_mut());
    Ok(response.map(|body: ResponseBody| body.holding(presence)))
}

/// Checks the head, and makes it as handlers get it.
fn screen<B>(host: &Host, request: &mut Request<B>) -> Result<(), Failure> {
    let config = &host.loaded.load().config;
    match request.extensions().get::<Caller>().copied() {
        Some(peer) => {
            head::check(request, config.local_names.as_deref())?;
            peer.behind(&config.proxies, request.headers()).write(request.headers_mut());
        }
        None => Caller::write_for_test(request.headers_mut()),
    }
    head::join_cookies(request.headers_mut());
    Ok(())
}

/// Reads the request, and what it says of its tenant, its key and the writes that it must see.
async fn accept<B>(
    host: &Host,
    invocation: &mut Invocation,
    request: Request<B>,
    reply: oneshot::Sender<Response<ResponseBody>>,
) -> Result<(Box<HttpTrigger>, Charge), Failure>
where
    B: http_body::Body<Data = Bytes> + Send + Unpin + 'static,
{
    let component = &invocation.component;
    invocation.tenant = tenant::schema(&request, component)?;
    let (request, buffered) = request::read(request, &component.config, &host.buffered).await?;
    let key = Keyed::of(&request, component, invocation.tenant.as_deref())?;
    token::read(request.headers(), &invocation.positions);
    Ok((Box::new(HttpTrigger::new(request, key, reply, host.unread.clone())), buffered))
}
