//! Splits libpq's two connection string forms into keywords and values.
//!
//! tokio-postgres has a parser, but it refuses `sslrootcert` and the verifying `sslmode`s.
//! No error here quotes the input, which may hold a password.

use std::collections::BTreeMap;

use percent_encoding::percent_decode_str;

use super::ConninfoError;

pub(super) type Keywords = BTreeMap<String, String>;

pub(super) fn parse(text: &str) -> Result<Keywords, ConninfoError> {
    let text = text.trim();
    match text.split_once("://") {
        Some((scheme, rest)) if !scheme.contains('=') => {
            // SQLAlchemy appends its driver, as in `postgresql+asyncpg`.
            let dialect = scheme.split('+').next().unwrap_or_default();
            match dialect.to_ascii_lowercase().as_str() {
                "postgres" | "postgresql" => parse_url(rest),
                _ => Err(ConninfoError::Form),
            }
        }
        _ => parse_pairs(text),
    }
}

fn parse_url(url: &str) -> Result<Keywords, ConninfoError> {
    let mut keywords = Keywords::new();
    let (url, query) = url.split_once('?').unwrap_or((url, ""));
    let (authority, dbname) = url.split_once('/').unwrap_or((url, ""));
    let (credentials, hosts) = authority.rsplit_once('@').unwrap_or(("", authority));
    // A raw `/` or `?` in a password would turn its pieces into a host and a database name.
    if dbname.contains('@') || (credentials.is_empty() && dbname.is_empty() && has_stray_at(query))
    {
        return Err(ConninfoError::Unescaped);
    }
    let (user, password) = credentials.split_once(':').unwrap_or((credentials, ""));
    let (names, ports): (Vec<_>, Vec<_>) = hosts.split(',').map(split_port).unzip();
    let (names, ports) = (names.join(","), ports.join(","));
    let parts = [
        ("user", user),
        ("password", password),
        ("host", &names),
        ("port", &ports),
        ("dbname", dbname),
    ];
    for (keyword, value) in parts {
        if !value.is_empty() {
            keywords.insert(keyword.to_owned(), decode(value)?);
        }
    }
    for pair in query.split('&').filter(|pair| !pair.is_empty()) {
        let (keyword, value) = pair.split_once('=').ok_or(ConninfoError::Form)?;
        keywords.insert(decode(keyword)?, decode(value)?);
    }
    Ok(keywords)
}

fn has_stray_at(query: &str) -> bool {
    query.split('&').any(|pair| pair.split('=').next().is_some_and(|keyword| keyword.contains('@')))
}

fn split_port(host: &str) -> (&str, &str) {
    match host.strip_prefix('[').and_then(|rest| rest.split_once(']')) {
        Some((ipv6, port)) => (ipv6, port.trim_start_matches(':')),
        None => host.split_once(':').unwrap_or((host, "")),
    }
}

fn decode(text: &str) -> Result<String, ConninfoError> {
    let decoded = percent_decode_str(text).decode_utf8();
    decoded.map(Into::into).map_err(|_| ConninfoError::Unescaped)
}

fn parse_pairs(mut text: &str) -> Result<Keywords, ConninfoError> {
    let mut keywords = Keywords::new();
    loop {
        let (keyword, rest) = text.split_once('=').ok_or(ConninfoError::Form)?;
        let keyword = keyword.trim();
        if keyword.is_empty() || !keyword.chars().all(|c| c.is_ascii_lowercase() || c == '_') {
            return Err(ConninfoError::Form);
        }
        let (value, rest) = take_value(rest.trim_start())?;
        keywords.insert(keyword.to_owned(), value);
        text = rest.trim_start();
        if text.is_empty() {
            return Ok(keywords);
        }
    }
}

fn take_value(text: &str) -> Result<(String, &str), ConninfoError> {
    let quoted = text.starts_with('\'');
    let mut chars = text.chars();
    if quoted {
        chars.next();
    }
    let mut value = String::new();
    loop {
        match chars.next() {
            None if quoted => return Err(ConninfoError::Form),
            None => break,
            Some('\\') => value.extend(chars.next()),
            Some('\'') if quoted => break,
            Some(c) if !quoted && c.is_whitespace() => break,
            Some(c) => value.push(c),
        }
    }
    Ok((value, chars.as_str()))
}
