//! Splits the forms of a connection string into keywords and values.
//!
//! tokio-postgres has a parser, but it refuses `sslrootcert` and the verifying `sslmode`s.
//! No error here quotes the input, which may hold a password.

use std::net::IpAddr;

use percent_encoding::percent_decode_str;

use super::ConninfoError;
use super::dialects::{Keywords, translate};

pub(super) fn parse(text: &str) -> Result<Keywords, ConninfoError> {
    let text = text.trim();
    match text.strip_prefix("jdbc:") {
        // JDBC decodes the query as form data, where `+` is a space.
        Some(url) if let Some((start, query)) = url.split_once('?') => {
            translate(split(&format!("{start}?{}", query.replace('+', "%20")))?, true)
        }
        Some(url) => translate(split(url)?, true),
        None => translate(split(text)?, false),
    }
}

fn split(text: &str) -> Result<Keywords, ConninfoError> {
    match text.split_once("://") {
        Some((scheme, rest)) if !scheme.contains('=') => {
            // SQLAlchemy appends its driver, as in `postgresql+asyncpg`.
            let dialect = scheme.split('+').next().unwrap_or_default();
            match dialect.to_ascii_lowercase().as_str() {
                "postgres" | "postgresql" => parse_url(rest),
                _ => Err(ConninfoError::Form),
            }
        }
        _ if is_dotnet_string(text) => parse_dotnet(text),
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

/// Whether `text` starts like a .NET connection string: `Host=db;Username=app;Password="a;b"`.
pub fn is_dotnet_string(text: &str) -> bool {
    text.trim_start().split_once('=').is_some_and(|(keyword, rest)| {
        let ends_in_semicolon =
            rest.trim_start().split(' ').next().is_some_and(|value| value.contains(';'));
        let is_ours = ["password", "options", "application_name"].contains(&keyword.trim());
        !keyword.contains(':')
            && (keyword.starts_with(|c: char| c.is_ascii_uppercase())
                || (ends_in_semicolon && !is_ours))
    })
}

fn parse_dotnet(mut text: &str) -> Result<Keywords, ConninfoError> {
    let mut keywords = Keywords::new();
    while !text.is_empty() {
        let (keyword, rest) = text.split_once('=').ok_or(ConninfoError::Form)?;
        let (value, rest) = take_dotnet_value(rest.trim_start()).ok_or(ConninfoError::Form)?;
        if keyword.contains(';') || !(rest.is_empty() || rest.trim_start().starts_with(';')) {
            return Err(ConninfoError::Form);
        }
        let keyword = keyword.trim().to_ascii_lowercase();
        if matches!(&*keyword, "host" | "server")
            && value.contains(':')
            && value.parse::<IpAddr>().is_err()
        {
            let (names, ports): (Vec<_>, Vec<_>) = value.split(',').map(split_port).unzip();
            keywords.extend([(keyword, names.join(",")), ("port".to_owned(), ports.join(","))]);
        } else {
            keywords.insert(keyword, value);
        }
        text = rest.trim_start_matches([';', ' ']);
    }
    Ok(keywords)
}

/// Splits off one .NET value. Inside quotes, a doubled quote stands for one.
fn take_dotnet_value(mut text: &str) -> Option<(String, &str)> {
    let Some(quote) = text.chars().next().filter(|first| matches!(first, '"' | '\'')) else {
        let (value, rest) = text.split_at(text.find(';').unwrap_or(text.len()));
        return Some((value.trim_end().to_owned(), rest));
    };
    let mut pieces = Vec::new();
    while let Some(inside) = text.strip_prefix(quote) {
        let (piece, rest) = inside.split_once(quote)?;
        pieces.push(piece);
        text = rest;
    }
    Some((pieces.join(&quote.to_string()), text))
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
