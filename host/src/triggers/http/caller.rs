//! Who sent a request, as handlers read it in `txhost-client` and `txhost-scheme`.

use std::net::{IpAddr, Ipv4Addr, SocketAddr};

use http::header::FORWARDED;
use http::{HeaderMap, HeaderName, HeaderValue};

use crate::config::Proxies;

const CLIENT: HeaderName = HeaderName::from_static("txhost-client");
pub(super) const SCHEME: HeaderName = HeaderName::from_static("txhost-scheme");

/// A client's address, and whether the client used TLS.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Caller {
    pub address: IpAddr,
    pub is_secure: bool,
}

/// What a proxy says about the peer that it got the request from.
struct Hop {
    address: Option<IpAddr>,
    is_secure: Option<bool>,
}

impl Caller {
    /// Follows the forwarded headers from this peer outwards, for as long as a trusted proxy wrote
    /// them.
    pub fn behind(mut self, proxies: &Proxies, headers: &HeaderMap) -> Self {
        let is_trusted =
            |address: IpAddr| proxies.trusted.iter().any(|network| network.contains(&address));
        if !is_trusted(self.address) {
            return self;
        }
        for hop in if proxies.use_forwarded { forwarded(headers) } else { x_forwarded(headers) } {
            self.is_secure = hop.is_secure.unwrap_or(self.is_secure);
            self.address = hop.address.unwrap_or(self.address);
            if !hop.address.is_some_and(is_trusted) {
                break;
            }
        }
        self
    }

    /// Replaces whatever the client itself has claimed.
    pub fn write(self, headers: &mut HeaderMap) {
        if let Ok(address) = HeaderValue::try_from(self.address.to_string()) {
            headers.insert(CLIENT, address);
        }
        let scheme = if self.is_secure { "https" } else { "http" };
        headers.insert(SCHEME, HeaderValue::from_static(scheme));
    }

    /// A test's request has no connection. It may set these headers itself, and defaults to
    /// localhost.
    pub fn write_for_test(headers: &mut HeaderMap) {
        let mut usual = HeaderMap::new();
        Self { address: Ipv4Addr::LOCALHOST.into(), is_secure: false }.write(&mut usual);
        usual.iter().for_each(|(name, value)| _ = headers.entry(name).or_insert(value.clone()));
    }
}

/// The members of a list header, last first. Quotes are ignored, as a client could leave one open
/// to swallow what a proxy appends.
fn members<'a>(headers: &'a HeaderMap, name: &str) -> impl Iterator<Item = &'a str> + use<'a> {
    let fields = headers.get_all(name).into_iter().rev();
    fields
        .flat_map(|field| field.as_bytes().rsplit(|byte| *byte == b','))
        .map(|member| str::from_utf8(member).unwrap_or_default().trim())
}

fn x_forwarded(headers: &HeaderMap) -> Vec<Hop> {
    let mut schemes = members(headers, "x-forwarded-proto");
    let mut hop =
        |text| Hop { address: address(text), is_secure: schemes.next().and_then(is_secure) };
    members(headers, "x-forwarded-for").chain([""]).map(&mut hop).collect()
}

fn forwarded(headers: &HeaderMap) -> Vec<Hop> {
    let hop = |element: &str| {
        let parameter = |wanted| {
            let mut pairs = element.split(';').filter_map(|pair| pair.split_once('='));
            pairs
                .find(|(name, _)| name.trim().eq_ignore_ascii_case(wanted))
                .map(|(_, value)| value.trim().trim_matches('"'))
        };
        Hop {
            address: parameter("for").and_then(address),
            is_secure: parameter("proto").and_then(is_secure),
        }
    };
    members(headers, FORWARDED.as_str()).map(hop).collect()
}

fn address(text: &str) -> Option<IpAddr> {
    let with_port = text.parse::<SocketAddr>().map(|address| address.ip());
    with_port
        .or_else(|_| text.trim_matches(['[', ']']).parse())
        .ok()
        .map(|address: IpAddr| address.to_canonical())
}

fn is_secure(scheme: &str) -> Option<bool> {
    ["http", "https"]
        .iter()
        .position(|known| scheme.eq_ignore_ascii_case(known))
        .map(|index| index == 1)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_what_trusted_proxies_wrote_is_believed() {
        let (xff, proto) = ("x-forwarded-for", "x-forwarded-proto");
        for (peer, fields, use_forwarded, expected) in [
            ("192.0.2.1", vec![(xff, "192.0.2.9"), (proto, "https")], false, ("192.0.2.1", false)),
            (
                "10.0.0.1",
                vec![(xff, "192.0.2.66, 192.0.2.9:4711"), (xff, "10.0.0.2"), (proto, "https")],
                false,
                ("192.0.2.9", true),
            ),
            (
                "10.0.0.1",
                vec![(xff, "192.0.2.9"), (proto, "https, http")],
                false,
                ("192.0.2.9", false),
            ),
            (
                "10.0.0.1",
                vec![(xff, "192.0.2.66, unknown"), ("forwarded", "for=192.0.2.66")],
                false,
                ("10.0.0.1", false),
            ),
            ("10.0.0.1", vec![(proto, "https")], false, ("10.0.0.1", true)),
            (
                "10.0.0.1",
                vec![
                    ("forwarded", r#"for="192.0.2.66, For="[2001:db8::1]:1";proto=https"#),
                    (xff, "192.0.2.66"),
                ],
                true,
                ("2001:db8::1", true),
            ),
        ] {
            let proxies = Proxies { trusted: vec!["10.0.0.0/8".parse().unwrap()], use_forwarded };
            let headers = fields
                .iter()
                .map(|(name, value)| (HeaderName::from_static(name), value.parse().unwrap()))
                .collect();
            let caller = Caller { address: peer.parse().unwrap(), is_secure: false }
                .behind(&proxies, &headers);
            assert_eq!(
                (caller.address.to_string().as_str(), caller.is_secure),
                expected,
                "{fields:?}"
            );
        }
    }
}
