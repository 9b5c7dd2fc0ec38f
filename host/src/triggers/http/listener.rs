//! Accepts connections.

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use anyhow::Context as _;
use futures_util::FutureExt;
use http::{Request, Response};
use tokio::net::{TcpListener, TcpSocket, TcpStream};
use tokio::sync::Semaphore;
use tokio_util::task::TaskTracker;

use super::caller::Caller;
use super::connection::serve_connection;
use super::{RequestBody, ResponseBody};
use crate::invocation::Host;

const BACKLOG: u32 = 4096;
const MAX_ADMIN_CONNECTIONS: usize = 256;

pub(crate) fn bind(address: SocketAddr) -> anyhow::Result<TcpListener> {
    let listen = || {
        let socket = if address.is_ipv4() { TcpSocket::new_v4() } else { TcpSocket::new_v6() }?;
        socket.set_reuseaddr(true)?;
        socket.bind(address)?;
        socket.listen(BACKLOG)
    };
    listen().with_context(|| {
        format!("cannot listen on {address}; stop what uses it, or change `listen`")
    })
}

/// What a listener serves, which decides how it shuts down.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum ListenerKind {
    /// A shutdown stops accepting, and waits for the open connections.
    Http,
    /// As `Http`, over TLS.
    Https,
    /// The admin pages and the inspector, which serve through a shutdown and do not delay it.
    Admin,
}

pub(crate) async fn serve<F>(
    host: Arc<Host>,
    listener: TcpListener,
    kind: ListenerKind,
    respond: fn(Arc<Host>, Request<RequestBody>) -> F,
) where
    F: Future<Output = Response<ResponseBody>> + Send + 'static,
{
    let (until, tasks, permits) = match kind {
        ListenerKind::Admin => {
            (&host.stopping, TaskTracker::new(), Arc::new(Semaphore::new(MAX_ADMIN_CONNECTIONS)))
        }
        _ => (&host.draining, host.tasks.clone(), host.connections.clone()),
    };
    let handle = |socket, address: SocketAddr| {
        let peer =
            Caller { address: address.ip().to_canonical(), is_secure: kind == ListenerKind::Https };
        serve_connection(host.clone(), socket, peer, until.child_token(), respond)
    };
    loop {
        match until.run_until_cancelled(listener.accept()).await {
            Some(Ok((socket, address))) => {
                // Taken after the accept, so that an idle listener holds no permit that another
                // needs.
                let permit = until.run_until_cancelled(permits.clone().acquire_owned()).await;
                tasks.spawn(handle(socket, address).map(|()| drop(permit)));
            }
            Some(Err(error)) => {
                tracing::warn!("cannot accept a connection: {error}");
                tokio::time::sleep(Duration::from_millis(100)).await;
            }
            None => break,
        }
    }
    // The kernel has already told these clients that they are connected.
    let Ok(listener) = listener.into_std() else { return };
    for (socket, address) in (0..BACKLOG).map_while(|_| listener.accept().ok()) {
        if let Ok(socket) = socket.set_nonblocking(true).and_then(|()| TcpStream::from_std(socket))
        {
            tasks.spawn(handle(socket, address));
        }
    }
}
