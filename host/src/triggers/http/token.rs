//! The `txhost-lsn` header and cookie, which let a client read its own writes from a replica.

use http::header::{COOKIE, SET_COOKIE};
use http::{HeaderMap, HeaderName, HeaderValue};

use crate::session::Positions;

const HEADER: HeaderName = HeaderName::from_static("txhost-lsn");

pub(super) fn read(headers: &HeaderMap, positions: &Positions) {
    let texts = |name| headers.get_all(name).into_iter().filter_map(|value| value.to_str().ok());
    let cookies = texts(COOKIE)
        .flat_map(|cookies| cookies.split(';'))
        .filter_map(|cookie| cookie.trim().strip_prefix("txhost-lsn="));

    texts(HEADER)
        .flat_map(|tokens| tokens.split(','))
        .chain(cookies)
        .for_each(|token| positions.require(token));
}

pub(super) fn write(positions: &Positions, headers: &mut HeaderMap) {
    if !positions.have_advanced() {
        return;
    }
    let token = positions.to_string();
    let cookie = format!("txhost-lsn={token}; Path=/; Max-Age=3600; HttpOnly; SameSite=Lax");
    if let (Ok(token), Ok(cookie)) = (HeaderValue::try_from(token), HeaderValue::try_from(cookie)) {
        headers.insert(HEADER, token);
        headers.append(SET_COOKIE, cookie);
    }
}
