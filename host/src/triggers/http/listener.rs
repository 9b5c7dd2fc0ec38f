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
use super::connection::converse;
use super::{ResponseBody, Upload};
use crate::invocation::Host;

const BACKLOG: u32 = 4096;
const MAX_OPERATORS: usize = 256;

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

/// Whom a listener is for.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Audience {
    /// A shutdown turns new ones away, and waits for the rest.
    Clients,
    /// The same, over TLS.
    SecureClients,
    /// They may watch a shutdown to its end, and do not hold it up.
    Operators,
}

pub(crate) async fn serve<F>(
    host: Arc<Host>,
    listener: TcpListener,
    audience: Audience,
    respond: fn(Arc<Host>, Request<Upload>) -> F,
) where
    F: Future<Output = Response<ResponseBody>> + Send + 'static,
{
    let (until, tasks, places) = match audience {
        Audience::Operators => {
            (&host.stopping, TaskTracker::new(), Arc::new(Semaphore::new(MAX_OPERATORS)))
        }
        _ => (&host.draining, host.tasks.clone(), host.connections.clone()),
    };
    let talk = |socket, address: SocketAddr| {
        let peer = Caller {
            address: address.ip().to_canonical(),
            is_secure: audience == Audience::SecureClients,
        };
        converse(host.clone(), socket, peer, until.child_token(), respond)
    };
    loop {
        match until.run_until_cancelled(listener.accept()).await {
            Some(Ok((socket, address))) => {
                // Taken only now, so that an idle listener keeps no place from the other.
                let place = until.run_until_cancelled(places.clone().acquire_owned()).await;
                tasks.spawn(talk(socket, address).map(|()| drop(place)));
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
            tasks.spawn(talk(socket, address));
        }
    }
}
