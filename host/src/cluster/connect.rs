//! Opens a connection: the socket, then TLS, then the login.

use std::convert::Infallible;
use std::future::{Ready, poll_fn, ready};
use std::io;
use std::sync::Arc;
use std::time::Duration;

use bytes::Buf;
use deadpool_postgres::ClientWrapper;
use futures_util::FutureExt;
use rustls::pki_types::ServerName;
use socket2::{SockRef, TcpKeepalive};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpStream, UnixStream};
use tokio::sync::Notify;
use tokio_postgres::AsyncMessage;
use tokio_postgres::config::SslNegotiation;
use tokio_postgres::tls::TlsConnect;
use tokio_util::sync::CancellationToken;

use super::tls::{self, SslMode};
use super::wire::{MessageLimit, Wire};
use super::{ClusterError, Endpoint, describe};

/// A logged-in connection. Dropping it closes the socket.
pub(crate) struct Link {
    pub client: ClientWrapper,
    pub message_limit: Arc<MessageLimit>,
    /// Signalled by any NOTIFY that it listens for.
    pub notified: Arc<Notify>,
    pub(super) encryption: Encryption,
    pub(super) process_id: i32,
    pub(super) secret_key: i32,
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Encryption {
    Off,
    IfOffered,
    Required,
}

/// Connects within the endpoint's `connect_timeout`.
pub(crate) async fn connect(endpoint: &Endpoint) -> Result<Link, ClusterError> {
    connect_until(endpoint, &CancellationToken::new()).await
}

/// As `connect`. Cancelling `retirement` breaks the connection, whatever it is doing.
pub(super) async fn connect_until(
    endpoint: &Endpoint,
    retirement: &CancellationToken,
) -> Result<Link, ClusterError> {
    let (first, second) = match endpoint.tls.mode {
        _ if endpoint.unix_socket().is_some() => (Encryption::Off, None),
        SslMode::Disable => (Encryption::Off, None),
        SslMode::Allow => (Encryption::Off, Some(Encryption::Required)),
        SslMode::Prefer => (Encryption::IfOffered, Some(Encryption::Off)),
        SslMode::Require | SslMode::VerifyCa | SslMode::VerifyFull => (Encryption::Required, None),
    };
    let attempts = async {
        match (log_in(endpoint, first, retirement).await, second) {
            (Err(error), Some(second)) if error.kind() == io::ErrorKind::Other => {
                log_in(endpoint, second, retirement).await.map_err(|_| error)
            }
            (outcome, _) => outcome,
        }
    };
    let cause = match tokio::time::timeout(endpoint.connect_timeout, attempts).await {
        Ok(Ok(link)) => return Ok(link),
        Ok(Err(error)) => error.to_string(),
        Err(_) => format!("no answer within {:?}", endpoint.connect_timeout),
    };
    Err(ClusterError::Connect { node: endpoint.to_string(), cause })
}

async fn log_in(
    endpoint: &Endpoint,
    encryption: Encryption,
    retirement: &CancellationToken,
) -> io::Result<Link> {
    let wire = dial(endpoint, encryption).await?;
    let (message_limit, backend_key) = (wire.limit.clone(), wire.backend_key.clone());
    let mut login = endpoint.login.clone();
    login
        .ssl_mode(tokio_postgres::config::SslMode::Require)
        .ssl_negotiation(SslNegotiation::Direct);
    let logged_in = login.connect_raw(wire, Negotiated).await;
    let (client, mut connection) = logged_in.map_err(|error| io::Error::other(describe(&error)))?;
    let notified = Arc::new(Notify::new());
    let notify = notified.clone();
    let task = tokio::spawn(
        retirement
            .child_token()
            .run_until_cancelled_owned(async move {
                // Notices are dropped; an error reaches whoever is waiting as a closed connection.
                while let Some(Ok(message)) = poll_fn(|cx| connection.poll_message(cx)).await {
                    if matches!(message, AsyncMessage::Notification(_)) {
                        notify.notify_one();
                    }
                }
            })
            .map(drop),
    );
    let backend_key = backend_key.lock();
    let mut backend_key = backend_key.as_slice();
    let mut next = || backend_key.try_get_i32().unwrap_or_default();
    Ok(Link {
        client: ClientWrapper::new(client, task),
        message_limit,
        notified,
        encryption,
        process_id: next(),
        secret_key: next(),
    })
}

/// A stream that is ready for a startup or cancel message.
pub(super) async fn dial(endpoint: &Endpoint, encryption: Encryption) -> io::Result<Wire> {
    if let Some(path) = endpoint.unix_socket() {
        return Ok(Wire::new(Box::new(UnixStream::connect(path).await?), None));
    }
    let address = endpoint.hostaddr.as_ref().unwrap_or(&endpoint.host);
    let mut socket = TcpStream::connect((address.as_str(), endpoint.port)).await?;
    socket.set_nodelay(true)?;
    let keepalive = TcpKeepalive::new()
        .with_time(Duration::from_secs(30))
        .with_interval(Duration::from_secs(5));
    SockRef::from(&socket).set_tcp_keepalive(&keepalive)?;
    if encryption == Encryption::Off {
        return Ok(Wire::new(Box::new(socket), None));
    }
    let mut request = bytes::BytesMut::new();
    postgres_protocol::message::frontend::ssl_request(&mut request);
    socket.write_all(&request).await?;
    match socket.read_u8().await? {
        b'S' => {}
        b'N' if encryption == Encryption::IfOffered => {
            return Ok(Wire::new(Box::new(socket), None));
        }
        b'N' => {
            return Err(io::Error::other(
                "the server does not offer TLS, which this sslmode requires",
            ));
        }
        _ => return Err(io::Error::other("the server did not answer as PostgreSQL does")),
    }
    let name = ServerName::try_from(endpoint.host.clone()).map_err(io::Error::other)?;
    let connector = tokio_rustls::TlsConnector::from(Arc::new(endpoint.tls.client_config()?));
    let socket = connector
        .connect(name, socket)
        .await
        .map_err(|error| io::Error::other(format!("TLS: {error}")))?;
    let leaf = socket.get_ref().1.peer_certificates().and_then(<[_]>::first);
    let channel_binding = leaf.and_then(|leaf| tls::channel_binding(leaf));
    Ok(Wire::new(Box::new(socket), channel_binding))
}

/// Hands tokio-postgres a stream whose encryption `dial` has already settled.
struct Negotiated;

impl TlsConnect<Wire> for Negotiated {
    type Stream = Wire;
    type Error = Infallible;
    type Future = Ready<Result<Wire, Infallible>>;

    fn connect(self, stream: Wire) -> Self::Future {
        ready(Ok(stream))
    }
}
