//! Accepts connections, and speaks HTTP/1.1 or HTTP/2 on each.

use std::convert::Infallible;
use std::net::SocketAddr;
use std::pin::pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::Duration;

use anyhow::Context as _;
use futures_util::FutureExt;
use http::{Request, Response};
use hyper::body::Incoming;
use hyper_util::rt::{TokioExecutor, TokioIo, TokioTimer};
use hyper_util::server::conn::auto;
use tokio::net::{TcpListener, TcpSocket, TcpStream};
use tokio::sync::Semaphore;
use tokio_util::sync::CancellationToken;
use tokio_util::task::TaskTracker;

use super::ResponseBody;
use crate::invocation::Host;

const LARGEST_HEAD: usize = 64 << 10;
const MOST_OPERATORS: usize = 256;

pub(crate) fn bind(address: SocketAddr) -> anyhow::Result<TcpListener> {
    let listen = || {
        let socket = if address.is_ipv4() { TcpSocket::new_v4() } else { TcpSocket::new_v6() }?;
        socket.set_reuseaddr(true)?;
        socket.bind(address)?;
        socket.listen(4096)
    };
    listen().with_context(|| {
        format!("cannot listen on {address}; stop what uses it, or change `listen`")
    })
}

/// Whom a listener is for.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Audience {
    /// A shutdown turns new ones away, and waits for the rest.
    Clients,
    /// They may watch a shutdown to its end, and do not hold it up.
    Operators,
}

pub(crate) async fn serve<F>(
    host: Arc<Host>,
    listener: TcpListener,
    audience: Audience,
    respond: fn(Arc<Host>, Request<Incoming>) -> F,
) where
    F: Future<Output = Response<ResponseBody>> + Send + 'static,
{
    let (until, tasks, places) = match audience {
        Audience::Clients => {
            (&host.draining, host.tasks.clone(), host.loaded.load().config.max_connections)
        }
        Audience::Operators => (&host.stopping, TaskTracker::new(), MOST_OPERATORS),
    };
    let places = Arc::new(Semaphore::new(places));
    let accept = || async { (places.clone().acquire_owned().await, listener.accept().await) };
    while let Some((place, accepted)) = until.run_until_cancelled(accept()).await {
        match accepted {
            Ok((socket, _)) => {
                _ = tasks.spawn(
                    converse(host.clone(), socket, until.child_token(), respond)
                        .map(|()| drop(place)),
                )
            }
            Err(error) => {
                tracing::warn!("cannot accept a connection: {error}");
                tokio::time::sleep(Duration::from_millis(100)).await;
            }
        }
    }
}

async fn converse<F>(
    host: Arc<Host>,
    socket: TcpStream,
    until: CancellationToken,
    respond: fn(Arc<Host>, Request<Incoming>) -> F,
) where
    F: Future<Output = Response<ResponseBody>> + Send + 'static,
{
    let patience = host.loaded.load().config.header_timeout;
    let _ = socket.set_nodelay(true);
    // Ends a connection whose client has stopped reading.
    #[cfg(target_os = "linux")]
    let _ = socket2::SockRef::from(&socket).set_tcp_user_timeout(Some(Duration::from_secs(60)));

    let mut builder = auto::Builder::new(TokioExecutor::new());
    builder
        .http1()
        .timer(TokioTimer::new())
        .header_read_timeout(patience)
        .max_buf_size(LARGEST_HEAD);
    builder
        .http2()
        .timer(TokioTimer::new())
        .keep_alive_interval(patience)
        .max_header_list_size(LARGEST_HEAD as u32);
    let in_use = AtomicBool::new(false);
    let service = hyper::service::service_fn(|request| {
        in_use.store(true, Relaxed);
        respond(host.clone(), request).map(Ok::<_, Infallible>)
    });
    let mut connection = pin!(builder.serve_connection(TokioIo::new(socket), service));
    // hyper's own timeout covers neither HTTP/2 nor the bytes that tell the versions apart.
    let idle = async {
        loop {
            tokio::time::sleep(patience).await;
            if !in_use.swap(false, Relaxed) {
                break;
            }
        }
    };
    tokio::select! {
        biased;
        _ = connection.as_mut() => return,
        () = until.cancelled() => {}
        () = idle => {}
    }
    connection.as_mut().graceful_shutdown();
    let longest =
        host.loaded.load().config.components.values().map(|component| component.timeout).max();
    // Time to read a body, wait for a place, run and commit.
    let _ =
        tokio::time::timeout(3 * longest.unwrap_or_default() + Duration::from_secs(60), connection)
            .await;
}
