//! The HTTP client for guests' outbound calls and for traces.

use std::io;
use std::net::{IpAddr, Ipv4Addr, SocketAddr};
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use futures_util::stream;
use http::{Request, Response, Uri};
use http_body_util::{BodyExt, StreamBody};
use hyper_util::rt::TokioIo;
use ipnet::IpNet;
use rustls::pki_types::ServerName;
use rustls::{ClientConfig, RootCertStore};
use tokio::net::TcpStream;
use tokio::sync::{OnceCell, oneshot};
use tokio::time::timeout;
use txhost_pg::pem::client_builder;
use txhost_pg::wire::Socket;
use wasmtime_wasi_http::{Error, RequestOptions, WasiBody};

use crate::config::Origin;

const MAX_WAIT: Duration = Duration::from_secs(600);
/// How long the end of an upload may take, once nobody holds the response.
const MAX_TAIL_TIME: Duration = Duration::from_secs(30);

/// Loopback, private, link-local and the other ranges that lead to no public server.
const NOT_PUBLIC: &str = "0.0.0.0/8 10.0.0.0/8 100.64.0.0/10 127.0.0.0/8 169.254.0.0/16 \
    172.16.0.0/12 192.0.0.0/24 192.168.0.0/16 198.18.0.0/15 224.0.0.0/3 2001::/32";

/// The settings of one outbound request, which gets a connection of its own.
#[derive(Default)]
pub(crate) struct HttpCall {
    pub timeouts: RequestOptions,
    pub only_public: bool,
    /// Replaces the default TLS config, which trusts [`roots`].
    pub tls: Option<Arc<ClientConfig>>,
}

/// The well-known roots, the system's, and those of `SSL_CERT_FILE` and `SSL_CERT_DIR`.
pub(crate) fn roots() -> RootCertStore {
    let mut roots = RootCertStore { roots: webpki_roots::TLS_SERVER_ROOTS.into() };
    let found = rustls_native_certs::load_native_certs();
    for error in &found.errors {
        tracing::warn!("some root certificates were not read: {error}");
    }
    roots.add_parsable_certificates(found.certs);
    // rustls-native-certs reads `SSL_CERT_FILE` instead of the system's folder. OpenSSL reads both.
    if std::env::var_os("SSL_CERT_FILE").is_some() {
        roots.add_parsable_certificates(
            rustls_native_certs::load_certs_from_paths(None, Some(Path::new("/etc/ssl/certs")))
                .certs,
        );
    }
    roots
}

impl HttpCall {
    pub async fn send(self, mut request: Request<WasiBody>) -> Result<Response<WasiBody>, Error> {
        let wait = |limit: Option<Duration>| limit.unwrap_or(MAX_WAIT);
        let origin = Origin::of(request.uri()).ok_or(Error::HttpRequestUriInvalid)?;
        let socket = timeout(wait(self.timeouts.connect_timeout), self.connect(&origin)).await;
        let socket = TokioIo::new(socket.map_err(|_| Error::ConnectionTimeout)??);
        let (mut sender, connection) = hyper::client::conn::http1::handshake(socket).await?;
        let (response_guard, response_dropped) = oneshot::channel::<()>();
        tokio::spawn(async move {
            let abandoned = async {
                _ = response_dropped.await;
                tokio::time::sleep(MAX_TAIL_TIME).await;
            };
            tokio::select! {
                _ = connection => {}
                () = abandoned => {}
            }
        });

        let target = request.uri().path_and_query().map_or("/", |target| target.as_str());
        let target = if target.starts_with('/') { target.to_owned() } else { format!("/{target}") };
        *request.uri_mut() = Uri::try_from(target).map_err(|_| Error::HttpRequestUriInvalid)?;
        let response =
            timeout(wait(self.timeouts.first_byte_timeout), sender.send_request(request)).await;
        let response = response.map_err(|_| Error::ConnectionReadTimeout)??;
        let idle_timeout = wait(self.timeouts.between_bytes_timeout);
        Ok(response.map(|body| {
            let frames =
                stream::try_unfold((body, response_guard, sender), move |mut open| async move {
                    let frame = timeout(idle_timeout, open.0.frame())
                        .await
                        .map_err(|_| Error::ConnectionReadTimeout)?;
                    Ok::<_, Error>(frame.transpose()?.map(|frame| (frame, open)))
                });
            StreamBody::new(futures_util::StreamExt::fuse(frames)).boxed_unsync()
        }))
    }

    async fn connect(&self, origin: &Origin) -> Result<Box<dyn Socket>, Error> {
        static DEFAULT_TLS: OnceCell<Arc<ClientConfig>> = OnceCell::const_new();
        let host = origin.host.trim_matches(['[', ']']);
        let addresses: Vec<SocketAddr> =
            tokio::net::lookup_host((host, origin.port)).await.map_err(Error::Connect)?.collect();
        // The checked addresses are the ones dialled, so DNS cannot change its answer in between.
        if self.only_public && !addresses.iter().all(|address| is_public(address.ip())) {
            return Err(Error::DestinationIpProhibited);
        }
        let socket = TcpStream::connect(addresses.as_slice()).await.map_err(Error::Connect)?;
        socket.set_nodelay(true).map_err(Error::Connect)?;
        if !origin.secure {
            return Ok(Box::new(socket));
        }
        let default_tls = async || {
            let roots = tokio::task::spawn_blocking(roots)
                .await
                .map_err(|error| Error::Tls(io::Error::other(error)))?;
            let builder = client_builder().map_err(Error::Tls)?;
            Ok::<_, Error>(Arc::new(builder.with_root_certificates(roots).with_no_client_auth()))
        };
        let tls = match &self.tls {
            Some(tls) => tls,
            None => DEFAULT_TLS.get_or_try_init(default_tls).await?,
        };
        let name = ServerName::try_from(host.to_owned())?;
        let socket = tokio_rustls::TlsConnector::from(tls.clone()).connect(name, socket).await;
        Ok(Box::new(socket.map_err(Error::Tls)?))
    }
}

fn is_public(address: IpAddr) -> bool {
    if let IpAddr::V6(address) = address {
        let embedded = |high: u16, low: u16| {
            is_public(Ipv4Addr::from(u32::from(high) << 16 | u32::from(low)).into())
        };
        match address.segments() {
            // Mapped, NAT64 and 6to4 addresses each embed an IPv4 address.
            [0, 0, 0, 0, 0, 0xffff, high, low]
            | [0x64, 0xff9b, 0, 0, 0, 0, high, low]
            | [0x2002, high, low, ..] => return embedded(high, low),
            [0x2000..0x4000, ..] => {}
            _ => return false,
        }
    }
    NOT_PUBLIC
        .split_whitespace()
        .all(|range| range.parse::<IpNet>().is_ok_and(|range| !range.contains(&address)))
}

#[cfg(test)]
mod tests {
    #[test]
    fn no_spelling_of_an_inner_address_is_public() {
        let is_public = |text: &str| super::is_public(text.parse().unwrap());
        let inner = "0.0.0.0 127.9.0.1 10.1.2.3 172.31.0.1 192.168.1.1 169.254.0.9 100.64.0.1 \
            255.255.255.255 224.0.0.1 :: ::1 fe80::1 fd00::1 fec0::1 ff02::1 ::ffff:127.0.0.1 \
            ::10.0.0.1 64:ff9b::a00:1 2002:7f00:1::";
        assert_eq!(inner.split_whitespace().find(|address| is_public(address)), None);
        assert!(
            ["203.0.113.7", "172.32.0.1", "2001:db8::1", "::ffff:203.0.113.7"].map(is_public)
                == [true; 4]
        );
    }
}
