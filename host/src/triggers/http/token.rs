//! The `txhost-lsn` header and cookie, which let a client read its own writes from a replica.

use http::header::{COOKIE, SET_COOKIE};
use http::{HeaderMap, HeaderName, HeaderValue};
use txhost_session::Positions;

const HEADER: HeaderName = HeaderName::from_static("txhost-lsn");

pub(super) fn read(headers: &HeaderMap, positions: &Positions) {
    // Another cookie need not be text, and must not hide ours.
    let parts = |name, separator: u8| {
        let fields = headers.get_all(name).into_iter();
        fields
            .flat_map(move |field| field.as_bytes().split(move |byte| *byte == separator))
            .filter_map(|part| str::from_utf8(part).ok())
    };
    let cookies =
        parts(COOKIE, b';').filter_map(|cookie| cookie.trim().strip_prefix("txhost-lsn="));
    parts(HEADER, b',').chain(cookies).for_each(|token| positions.require(token.trim_matches('"')));
}

pub(super) fn write(positions: &Positions, is_secure: bool, headers: &mut HeaderMap) {
    if !positions.have_advanced() {
        return;
    }
    let token = positions.to_string();
    let cookie = format!(
        "txhost-lsn={token}; Path=/; Max-Age=3600; HttpOnly; SameSite=Lax{}",
        if is_secure { "; Secure" } else { "" }
    );
    if let (Ok(token), Ok(cookie)) = (HeaderValue::try_from(token), HeaderValue::try_from(cookie)) {
        headers.insert(HEADER, token);
        headers.append(SET_COOKIE, cookie);
    }
}
