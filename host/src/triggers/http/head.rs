//! Checks a request's head as RFC 9110, 9112 and 9113 ask of a server, where hyper does not.

use std::net::IpAddr;

use http::header::{COOKIE, HOST, TRANSFER_ENCODING};
use http::uri::Authority;
use http::{HeaderMap, HeaderValue, Method, Request, Version};

use crate::invocation::{Code, Failure};

pub(super) const MAX_HEAD_BYTES: usize = 64 << 10;
pub(super) const MAX_FIELDS: usize = 1000;

/// With `local_names`, the request's host must be one of those names or this machine.
pub(super) fn check<B>(
    request: &Request<B>,
    local_names: Option<&[String]>,
) -> Result<(), Failure> {
    let headers = request.headers();
    if size(request) > MAX_HEAD_BYTES || headers.len() > MAX_FIELDS {
        return Err(Failure::new(Code::HeadTooLarge, "the head passes 64 KiB or 1,000 fields"));
    }
    if request.method() == Method::CONNECT {
        return Err(Failure::new(Code::NotImplemented, "the host opens no tunnels"));
    }
    let is_chunked = |coding: &HeaderValue| coding.as_bytes().eq_ignore_ascii_case(b"chunked");
    if !headers.get_all(TRANSFER_ENCODING).iter().all(is_chunked) {
        return Err(Failure::new(Code::NotImplemented, "the only transfer coding is chunked"));
    }
    let authority =
        authority(request).map_err(|problem| Failure::new(Code::BadRequest, problem))?;
    let is_foreign =
        |names| authority.as_ref().is_some_and(|authority| !is_local(authority.host(), names));
    if local_names.is_some_and(is_foreign) {
        let cause = "the Host is not this machine's; \
                     to allow it, give its name to `txhost dev --allow-host`";
        return Err(Failure::new(Code::ForeignHost, cause));
    }
    Ok(())
}

/// The head's size, as HTTP/1.1 would write it.
fn size<B>(request: &Request<B>) -> usize {
    let target = request.uri().path_and_query().map_or(0, |target| target.as_str().len());
    let fields = request
        .headers()
        .iter()
        .map(|(name, value)| name.as_str().len() + value.len() + ": \r\n".len());
    request.method().as_str().len() + target + "  HTTP/1.1\r\n\r\n".len() + fields.sum::<usize>()
}

fn authority<B>(request: &Request<B>) -> Result<Option<Authority>, &'static str> {
    const INVALID: &str = "the Host is not a host and a port";
    let (mut fields, version) = (request.headers().get_all(HOST).iter(), request.version());
    let field = match (fields.next(), fields.next()) {
        (Some(_), Some(_)) => return Err("the Host is given twice"),
        (None, _) if version == Version::HTTP_11 => return Err("the Host is missing"),
        (field, _) => field.filter(|field| !field.is_empty()),
    };
    let field = field
        .map(|field| Authority::try_from(field.as_bytes()))
        .transpose()
        .map_err(|_| INVALID)?;
    let target = request.uri().authority();
    let is_plain = |authority: &Authority| match authority.as_str().strip_prefix(authority.host()) {
        Some(rest) if !authority.host().is_empty() => {
            rest.is_empty()
                || rest
                    .strip_prefix(':')
                    .is_some_and(|port| port.bytes().all(|byte| byte.is_ascii_digit()))
        }
        _ => false,
    };
    if !field.iter().chain(target).all(is_plain) {
        return Err(INVALID);
    }
    if version == Version::HTTP_2
        && field.as_ref().zip(target).is_some_and(|(field, target)| field != target)
    {
        return Err("the Host differs from :authority");
    }
    Ok(target.cloned().or(field))
}

/// Any web page can point a name of its own at this machine, but not an address or `localhost`.
fn is_local(host: &str, names: &[String]) -> bool {
    let host = host.trim_matches(['[', ']']).trim_end_matches('.').to_ascii_lowercase();
    let covers = |name: &str| {
        host.strip_suffix(name).is_some_and(|start| start.is_empty() || start.ends_with('.'))
    };
    host.parse::<IpAddr>().is_ok()
        || covers("localhost")
        || names.iter().any(|name| name == "*" || covers(name))
}

/// HTTP/2 lets a client split its cookies, and an application expects them whole (RFC 9113, 8.2.3).
pub(super) fn join_cookies(headers: &mut HeaderMap) {
    if headers.get_all(COOKIE).iter().nth(1).is_some() {
        let parts: Vec<_> = headers.get_all(COOKIE).iter().map(HeaderValue::as_bytes).collect();
        if let Ok(whole) = HeaderValue::from_bytes(&parts.join(&b"; "[..])) {
            headers.insert(COOKIE, whole);
        }
    }
}
