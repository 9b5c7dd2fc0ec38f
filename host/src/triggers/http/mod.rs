//! HTTP requests as invocations. A request passes through these modules, in order:
//!
//! 1. `listener` accepts the connection, and `connection` runs hyper on its `socket`.
//! 2. [`respond`] checks the `head`, works out the `caller`, and routes to a component.
//! 3. `tenant`, `request`, `idempotency` and `token` read what the invocation needs.
//! 4. `inline_task` polls the invocation, in which `trigger` calls the guest.
//! 5. `response` holds the guest's response until the commit, and `body` gives it to hyper.
//!    After a failure, `problem` makes the response instead.

mod body;
mod caller;
mod connection;
mod head;
pub(crate) mod idempotency;
mod inline_task;
mod listener;
mod problem;
mod request;
mod request_body;
mod response;
mod socket;
mod stored;
mod tenant;
mod token;
mod trigger;

use std::sync::{Arc, OnceLock};

use bytes::Bytes;
use http::header::CONNECTION;
use http::{HeaderValue, Method, Request, Response, Version};
use tokio::sync::oneshot;
use txhost_pg::budget::Charge;
use txhost_pg::text::start_of;
use txhost_session::{Detail, Journal};

pub(crate) use self::body::ResponseBody;
use self::caller::Caller;
use self::idempotency::IdempotencyKey;
use self::inline_task::InlineTask;
pub(crate) use self::listener::{ListenerKind, bind, serve};
pub(crate) use self::request_body::RequestBody;
use self::trigger::HttpTrigger;
use crate::invocation::{Code, Failure, Host, Invocation, Verdict};
use crate::observe::Subject;

/// A request extension that receives the invocation's journal, for tests to read afterwards.
pub(crate) type JournalSlot = Arc<OnceLock<Arc<Journal>>>;

/// Answers one request. Dropping the future, or the response's body, rolls the invocation back.
pub(crate) async fn respond<B>(host: Arc<Host>, request: Request<B>) -> Response<ResponseBody>
where
    B: http_body::Body<Data = Bytes> + Send + Unpin + 'static,
{
    let id = request::id(request.headers());
    let may_be_sending = request.version() <= Version::HTTP_11 && !request.body().is_end_stream();
    let mut response = invoke(host, request, id.clone()).await.unwrap_or_else(|code| {
        let mut refusal = problem::response(code, &id);
        // The rest of the request's body stays unread, so the connection cannot be reused.
        if may_be_sending {
            refusal.headers_mut().insert(CONNECTION, HeaderValue::from_static("close"));
        }
        refusal
    });
    if let Ok(id) = HeaderValue::from_str(&id) {
        response.headers_mut().insert(request::REQUEST_ID, id);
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
    let routed = match prepare_head(&host, &mut request) {
        // `OPTIONS *` asks about the server, and not about a component.
        Ok(()) if request.method() == Method::OPTIONS && request.uri() == "*" => {
            return Ok(Response::new(ResponseBody::whole(Bytes::new(), None)));
        }
        prepared => prepared.and_then(|()| {
            host.route(request.uri().path())
                .ok_or_else(|| Failure::new(Code::NoRoute, "no component has this route"))
        }),
    };
    let component = routed.map_err(|Failure { code, cause }| {
        let path = start_of(request.uri().path(), 200);
        tracing::info!(%id, path, status = code.status(), reason = %code.name(), cause);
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
            let subject = Subject::Request { method, path, status };
            invocation.report(host, subject, ending.map(|(verdict, _)| verdict));
        };
    let (reply, response) = oneshot::channel();
    let (mut trigger, buffered) = match read_request(&host, &mut invocation, request, reply).await {
        Ok(accepted) => accepted,
        Err(failure) => {
            report(&host, &invocation, Err(&failure));
            return Err(failure.code);
        }
    };
    let (positions, (hangup_guard, client_gone)) =
        (invocation.positions.clone(), oneshot::channel::<()>());
    let tasks = host.tasks.clone();
    let work = Box::pin(async move {
        let _buffered = buffered;
        let outcome = invocation.run(&host, &mut *trigger, async { _ = client_gone.await }).await;
        let ending = outcome.as_ref().map(|done| (done.verdict, done.output.status().as_u16()));
        report(&host, &invocation, ending);
        trigger.sink.finish(outcome.map(|handled| handled.output), &invocation.journal.id);
    });
    let mut response =
        InlineTask::new(work, &tasks).run_until(response).await.ok_or(Code::GuestFailed)?;
    token::write(&positions, is_secure, response.headers_mut());
    Ok(response.map(|body: ResponseBody| body.with_hangup_guard(hangup_guard)))
}

/// Checks the request's head, sets the caller's headers, and joins split cookies.
fn prepare_head<B>(host: &Host, request: &mut Request<B>) -> Result<(), Failure> {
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

/// Reads the request's tenant, body, idempotency key and read-your-writes token.
async fn read_request<B>(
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
    let key = IdempotencyKey::of(&request, component, invocation.tenant.as_deref())?;
    token::read(request.headers(), &invocation.positions);
    Ok((Box::new(HttpTrigger::new(request, key, reply, host.unread.clone())), buffered))
}
