//! Between `wasi:http`'s types and the `http` crate's.

use http::{HeaderMap, HeaderName, HeaderValue};
use wasip2::http::types as wasi;

use crate::{Error, Result};

/// They describe one connection, so `wasi:http` refuses them.
const HOP_BY_HOP: [&str; 9] = [
    "connection",
    "host",
    "http2-settings",
    "keep-alive",
    "proxy-authenticate",
    "proxy-authorization",
    "proxy-connection",
    "transfer-encoding",
    "upgrade",
];

pub(super) fn headers_in(fields: &wasi::Fields) -> Result<HeaderMap> {
    let entries = fields.entries().into_iter();
    entries
        .map(|(name, value)| Ok((HeaderName::try_from(name)?, HeaderValue::try_from(value)?)))
        .collect()
}

pub(super) fn headers_out(headers: &HeaderMap) -> Result<wasi::Fields> {
    let entries = headers.iter().filter(|(name, _)| !HOP_BY_HOP.contains(&name.as_str()));
    let entries: Vec<_> = entries
        .map(|(name, value)| (name.as_str().to_owned(), value.as_bytes().to_vec()))
        .collect();
    wasi::Fields::from_list(&entries).map_err(Error::internal)
}
