//! Opens a connection: the socket, then TLS, then the login.

use std::collections::BTreeMap;
use std::collections::btree_map::Entry;
use std::convert::Infallible;
use std::future::{Ready, ready};
use std::io;
use std::sync::Arc;
use std::sync::atomic::AtomicUsize;
use std::time::{Duration, Instant};

use bytes::Buf;
use parking_lot::Mutex;
use rustls::pki_types::ServerName;
use socket2::{SockRef, TcpKeepalive};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpStream, UnixStream};
use tokio_postgres::Client;
use tokio_postgres::config::SslNegotiation;
use tokio_postgres::tls::TlsConnect;

use super::stream::{SocketSlot, Stream};
use super::tls::{self, SslMode};
use super::{ClusterError, Endpoint, describe_error};

const NOT_OFFERED: &str = "the server does not offer TLS";

/// A connection that has logged in. No task polls its `driver` yet.
pub(super) struct Login {
    pub client: Client,
    pub driver: tokio_postgres::Connection<Stream, Stream>,
    pub socket: SocketSlot,
    pub message_limit: Arc<AtomicUsize>,
    pub key: BackendKey,
}

/// What a cancel request needs.
#[derive(Clone, Copy)]
pub(super) struct BackendKey {
    pub encryption: Encryption,
    pub process_id: i32,
    pub secret_key: i32,
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Encryption {
    Off,
    IfOffered,
    Required,
}

/// Connects within the endpoint's `connect_timeout`.
pub(super) async fn log_in(endpoint: &Endpoint) -> Result<Login, ClusterError> {
    let (first, second) = match endpoint.tls.mode {
        _ if endpoint.unix_socket().is_some() => (Encryption::Off, None),
        SslMode::Disable => (Encryption::Off, None),
        SslMode::Allow => (Encryption::Off, Some(Encryption::Required)),
        SslMode::Prefer => (Encryption::IfOffered, Some(Encryption::Off)),
        SslMode::Require | SslMode::VerifyCa | SslMode::VerifyFull => (Encryption::Required, None),
    };
    let attempts = async {
        match (try_log_in(endpoint, first).await, second) {
            (Err(error), Some(second)) if error.kind() == io::ErrorKind::Other => {
                let login = try_log_in(endpoint, second).await;
                if login.is_ok() && second == Encryption::Off {
                    warn_of_plain_text(endpoint, &error.to_string());
                }
                login.map_err(|_| error)
            }
            (outcome, _) => outcome,
        }
    };
    let cause = match tokio::time::timeout(endpoint.connect_timeout, attempts).await {
        Ok(Ok(login)) => return Ok(login),
        Ok(Err(error)) => error.to_string(),
        Err(_) => format!("no answer within {:?}", endpoint.connect_timeout),
    };
    Err(ClusterError::connect(endpoint, cause))
}

/// Logs that connections are not encrypted, at most once an hour for each node.
fn warn_of_plain_text(endpoint: &Endpoint, cause: &str) {
    static WARNED: Mutex<BTreeMap<String, Instant>> = Mutex::new(BTreeMap::new());
    let mut warned = WARNED.lock();
    warned.retain(|_, at| at.elapsed() < Duration::from_secs(3600));
    let Entry::Vacant(entry) = warned.entry(endpoint.to_string()) else { return };
    entry.insert(Instant::now());
    let message = format!(
        "connections to {endpoint} are plain text, without TLS; \
         choose with sslmode=require or sslmode=disable"
    );
    if cause == NOT_OFFERED && endpoint.is_loopback() {
        tracing::info!(cause, "{message}");
    } else {
        tracing::warn!(cause, "{message}");
    }
}

async fn try_log_in(endpoint: &Endpoint, encryption: Encryption) -> io::Result<Login> {
    let stream = dial(endpoint, encryption).await?;
    let (socket, message_limit) = (stream.socket.clone(), stream.limit.clone());
    let backend_key = stream.backend_key.clone();
    let mut login = endpoint.login.clone();
    login
        .ssl_mode(tokio_postgres::config::SslMode::Require)
        .ssl_negotiation(SslNegotiation::Direct);
    let stored = endpoint.stored_password();
    if let Ok(Some(password)) = &stored {
        login.password(password);
    }
    let hint = stored.err().map(|problem| format!("; {problem}")).unwrap_or_default();
    let logged_in = login.connect_raw(stream, Negotiated).await;
    let (client, driver) =
        logged_in.map_err(|error| io::Error::other(describe_error(&error) + &hint))?;
    let backend_key = backend_key.lock();
    let mut backend_key = backend_key.as_slice();
    let mut next = || backend_key.try_get_i32().unwrap_or_default();
    let key = BackendKey { encryption, process_id: next(), secret_key: next() };
    Ok(Login { client, driver, socket, message_limit, key })
}

/// Opens the socket and negotiates TLS, leaving it ready for a startup or cancel message.
pub(super) async fn dial(endpoint: &Endpoint, encryption: Encryption) -> io::Result<Stream> {
    if let Some(path) = endpoint.unix_socket() {
        return Ok(Stream::new(Box::new(UnixStream::connect(path).await?), None));
    }
    let address = endpoint.hostaddr.as_ref().unwrap_or(&endpoint.host);
    let mut socket = TcpStream::connect((address.as_str(), endpoint.port)).await?;
    socket.set_nodelay(true)?;
    let keepalive = TcpKeepalive::new()
        .with_time(Duration::from_secs(30))
        .with_interval(Duration::from_secs(5));
    SockRef::from(&socket).set_tcp_keepalive(&keepalive)?;
    if encryption == Encryption::Off {
        return Ok(Stream::new(Box::new(socket), None));
    }
    let mut request = bytes::BytesMut::new();
    postgres_protocol::message::frontend::ssl_request(&mut request);
    socket.write_all(&request).await?;
    match socket.read_u8().await? {
        b'S' => {}
        b'N' if encryption == Encryption::IfOffered => {
            warn_of_plain_text(endpoint, NOT_OFFERED);
            return Ok(Stream::new(Box::new(socket), None));
        }
        b'N' => {
            return Err(io::Error::other(format!("{NOT_OFFERED}, which this sslmode requires")));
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
    Ok(Stream::new(Box::new(socket), channel_binding))
}

/// Hands tokio-postgres a stream whose encryption `dial` has already settled.
struct Negotiated;

impl TlsConnect<Stream> for Negotiated {
    type Stream = Stream;
    type Error = Infallible;
    type Future = Ready<Result<Stream, Infallible>>;

    fn connect(self, stream: Stream) -> Self::Future {
        ready(Ok(stream))
    }
}
