//! What stands between clients and the host: its own TLS, or proxies.

use std::net::{IpAddr, SocketAddr};
use std::path::PathBuf;

use ipnet::IpNet;
use toml::de::DeValue;

use super::table::Table;
use super::{ConfigError, values};

/// The `[https]` table.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
#[expect(missing_docs, reason = "the config reference describes the keys")]
pub struct HttpsConfig {
    pub listen: SocketAddr,
    pub certificate: PathBuf,
    pub key: PathBuf,
}

/// The proxies that are trusted to name the client, and the headers that they use.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Proxies {
    pub trusted: Vec<IpNet>,
    /// The proxies write RFC 7239's `Forwarded`, and not `X-Forwarded-For` and `X-Forwarded-Proto`.
    pub use_forwarded: bool,
}

pub(super) fn read_https(mut table: Table<'_>) -> Result<HttpsConfig, ConfigError> {
    let listen = table.get_or("listen", values::address, ([127, 0, 0, 1], 3443).into())?;
    let (certificate, key) = (table.path("certificate")?, table.path("key")?);
    table.finish()?;
    let missing = |key| table.error_at(key, "this key is missing; name a PEM file");
    Ok(HttpsConfig {
        listen,
        certificate: certificate.ok_or_else(|| missing("certificate"))?,
        key: key.ok_or_else(|| missing("key"))?,
    })
}

pub(super) fn read_proxies(root: &mut Table<'_>) -> Result<Proxies, ConfigError> {
    Ok(Proxies {
        trusted: root.get("trusted_proxies", values::list(network))?.unwrap_or_default(),
        use_forwarded: root.get_or("forwarded_header", is_forwarded, false)?,
    })
}

fn network(value: &DeValue<'_>) -> Result<IpNet, String> {
    let text = values::text(value)?;
    let network = text.trim().parse().or_else(|_| text.trim().parse::<IpAddr>().map(IpNet::from));
    network.map_err(|_| {
        r#"expected an address or a network, such as "127.0.0.1" or "10.0.0.0/8""#.to_owned()
    })
}

fn is_forwarded(value: &DeValue<'_>) -> Result<bool, String> {
    match values::header(value)?.as_str() {
        "forwarded" => Ok(true),
        "x-forwarded-for" => Ok(false),
        _ => Err(r#"expected "x-forwarded-for" or "forwarded""#.to_owned()),
    }
}
