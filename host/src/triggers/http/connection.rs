//! Speaks HTTP/1.1 or HTTP/2 with one client, until the client is idle or the host shuts down.

use std::convert::Infallible;
use std::pin::pin;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use bytes::Bytes;
use futures_util::FutureExt;
use http::header::{CONNECTION, CONTENT_LENGTH};
use http::{HeaderValue, Method, Request, Response, Version};
use http_body::Body;
use hyper::body::Incoming;
use hyper_util::rt::{TokioExecutor, TokioIo, TokioTimer};
use hyper_util::server::conn::auto;
use tokio::net::TcpStream;
use tokio::time::{Instant, sleep, sleep_until, timeout};
use tokio_rustls::TlsAcceptor;
use tokio_util::sync::CancellationToken;
use txhost_pg::wire::Socket;

use super::caller::Caller;
use super::head::{MAX_FIELDS, MAX_HEAD_BYTES};
use super::socket::{ClientSocket, ConnectionActivity};
use super::{RequestBody, ResponseBody};
use crate::invocation::Host;

/// At a shutdown, a request may already be on its way over a connection that looks idle.
const CLOSE_GRACE: Duration = Duration::from_secs(1);
/// What HTTP/2 counts for each field, beside its text.
const FIELD_OVERHEAD: usize = 32;

pub(super) async fn serve_connection<F>(
    host: Arc<Host>,
    socket: TcpStream,
    peer: Caller,
    until: CancellationToken,
    respond: fn(Arc<Host>, Request<RequestBody>) -> F,
) where
    F: Future<Output = Response<ResponseBody>> + Send + 'static,
{
    let header_timeout = host.loaded.load().config.header_timeout;
    let Ok(Some(socket)) = timeout(header_timeout, Box::pin(prepare(&host, socket, peer))).await
    else {
        return;
    };
    let activity = ConnectionActivity::new();
    let service = hyper::service::service_fn(|mut request: Request<Incoming>| {
        *activity.last_request.lock() = Instant::now();
        request.extensions_mut().insert(peer);
        let (activity, is_head) = (activity.clone(), request.method() == Method::HEAD);
        let lingers = request.version() == Version::HTTP_2;
        respond(host.clone(), request.map(|body| RequestBody::new(body, lingers)))
            .map(move |response| Ok::<_, Infallible>(finish(response, is_head, &activity)))
    });
    let builder = builder(header_timeout);
    let socket = TokioIo::new(ClientSocket::new(socket, activity.clone()));
    let mut connection = pin!(builder.serve_connection(socket, service));
    tokio::select! {
        biased;
        _ = connection.as_mut() => return,
        () = safe_to_close(&until, &activity) => {}
        () = idle(header_timeout, &activity) => {}
    }
    connection.as_mut().graceful_shutdown();
    let (mut longest, mut longest_stream) = (Duration::ZERO, Duration::ZERO);
    for component in host.loaded.load().config.components.values() {
        longest = longest.max(component.timeout);
        longest_stream = longest_stream.max(component.stream_timeout);
    }
    // Time to read a body, wait for admission, run and commit.
    let has_ended =
        timeout(3 * longest + Duration::from_secs(60), connection.as_mut()).await.is_ok();
    if !has_ended && activity.has_streamed.load(Relaxed) {
        let _ = timeout(longest_stream, connection).await;
    }
}

async fn prepare(host: &Host, socket: TcpStream, peer: Caller) -> Option<Box<dyn Socket>> {
    let _ = socket.set_nodelay(true);
    #[cfg(target_os = "linux")]
    {
        let options = socket2::SockRef::from(&socket);
        // Ends a connection whose client has stopped reading.
        let _ = options.set_tcp_user_timeout(Some(Duration::from_secs(60)));
        // With megabytes in the kernel's buffer, a slow reader would look like one that has
        // stopped.
        let _ = options.set_tcp_notsent_lowat(128 << 10);
    }
    if !peer.is_secure {
        return Some(Box::new(socket));
    }
    let acceptor = TlsAcceptor::from(host.loaded.load().tls.clone()?);
    let socket = acceptor.accept(socket).await;
    Some(Box::new(
        socket.inspect_err(|error| tracing::debug!("a TLS handshake failed: {error}")).ok()?,
    ))
}

fn builder(header_timeout: Duration) -> auto::Builder<TokioExecutor> {
    let mut builder = auto::Builder::new(TokioExecutor::new());
    // These limits only bound the buffers. `head::check` applies the exact limit.
    builder
        .http1()
        .timer(TokioTimer::new())
        .header_read_timeout(header_timeout)
        .max_headers(MAX_FIELDS)
        .max_buf_size(2 * MAX_HEAD_BYTES);
    builder
        .http2()
        .timer(TokioTimer::new())
        .keep_alive_interval(header_timeout)
        .max_header_list_size((MAX_HEAD_BYTES + FIELD_OVERHEAD * MAX_FIELDS) as u32);
    builder
}

fn finish(
    mut response: Response<ResponseBody>,
    is_head: bool,
    activity: &ConnectionActivity,
) -> Response<ResponseBody> {
    *activity.last_request.lock() = Instant::now();
    activity.awaits_answer.store(false, Relaxed);
    match response.body().size_hint().exact() {
        None => activity.has_streamed.store(true, Relaxed),
        // Over HTTP/2, hyper would send the body in answer to a HEAD.
        Some(length @ 1..) if is_head => {
            response.headers_mut().insert(CONTENT_LENGTH, length.into());
            *response.body_mut() = ResponseBody::whole(Bytes::new(), None);
        }
        Some(_) => {}
    }
    if activity.is_closing.load(Relaxed) {
        response.headers_mut().insert(CONNECTION, HeaderValue::from_static("close"));
    }
    response
}

/// Resolves once a shutdown can close the connection without losing a request.
async fn safe_to_close(until: &CancellationToken, activity: &ConnectionActivity) {
    // This is polled at each request. A child has a lock of its own, which no other core takes.
    until.child_token().cancelled().await;
    // HTTP/2 agrees with the client on which requests were the last.
    while !activity.is_http2.load(Relaxed) {
        activity.is_closing.store(true, Relaxed);
        sleep(CLOSE_GRACE).await;
        if !activity.awaits_answer.load(Relaxed) {
            return;
        }
    }
}

/// Resolves once no request has come for `header_timeout`. hyper's own timeout covers neither
/// HTTP/2 nor the first bytes, which tell the versions apart.
async fn idle(header_timeout: Duration, activity: &ConnectionActivity) {
    loop {
        let end = *activity.last_request.lock() + header_timeout;
        if end <= Instant::now() {
            return;
        }
        sleep_until(end).await;
    }
}
