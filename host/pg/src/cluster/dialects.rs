//! Turns the options of other drivers' and providers' connection strings into libpq's keywords.

use std::collections::BTreeMap;

use super::ConninfoError;

/// A connection string's keywords, with their values.
pub(super) type Keywords = BTreeMap<String, String>;

/// Other drivers' keywords, in lower case and without spaces, each with libpq's name for it.
const ALIASES: [(&str, &str); 11] = [
    ("applicationname", "application_name"),
    ("channelbinding", "channel_binding"),
    ("connecttimeout", "connect_timeout"),
    ("currentschema", "search_path"),
    ("database", "dbname"),
    ("rootcertificate", "sslrootcert"),
    ("searchpath", "search_path"),
    ("server", "host"),
    ("timeout", "connect_timeout"),
    ("userid", "user"),
    ("username", "user"),
];

/// Keywords that tune another driver's pool or cache, or ask for what the host does anyway.
const IGNORED: &str = "binary_parameters client_encoding commandtimeout connection_limit default_query_exec_mode encoding \
    fallback_application_name load_balance_hosts loadbalancehosts logintimeout max_connection_lifetime \
    max_idle_connection_lifetime maximumpoolsize maxpoolsize minimumpoolsize minpoolsize pool pooling \
    prepared_statement_cache_size prepared_statements preparedstatementcachequeries preparethreshold \
    reconnect rewritebatchedinserts socket_timeout sockettimeout sslcompression sslnegotiation sslsni \
    statement_cache_capacity statement_cache_size stringtype supa target_session_attrs targetservertype \
    tcp_user_timeout tcpkeepalive trustservercertificate uselibpqcompat workaround";

/// Server settings that often appear as keywords, since some drivers pass unknown keywords on.
const SETTINGS: [&str; 5] = [
    "idle_in_transaction_session_timeout",
    "lock_timeout",
    "search_path",
    "statement_timeout",
    "timezone",
];

pub(super) fn translate(given: Keywords, is_jdbc: bool) -> Result<Keywords, ConninfoError> {
    let is_prisma = ["connection_limit", "pgbouncer", "pool_timeout", "schema", "sslaccept"]
        .iter()
        .any(|name| given.contains_key(*name));
    let mut keywords = Keywords::new();
    for (name, value) in given {
        let plain = name.to_ascii_lowercase().replace(' ', "");
        let plain = ALIASES
            .iter()
            .find(|(alias, _)| *alias == plain)
            .map_or(plain, |(_, ours)| (*ours).to_owned());
        let is_ignored = IGNORED.split_whitespace().any(|ignored| ignored == plain)
            || plain.starts_with("keepalive")
            || plain.starts_with("pool_");
        if !is_ignored {
            keywords.insert(plain, value);
        }
    }
    // To Prisma, `sslcert` is the root certificate.
    if is_prisma
        && !keywords.contains_key("sslkey")
        && let Some(root) = keywords.remove("sslcert")
    {
        keywords.entry("sslrootcert".into()).or_insert(root);
    }
    translate_tls(&mut keywords, is_jdbc)?;
    // Prisma names one schema, and says `public` by default, which a pooler would refuse as an option.
    if let Some(schema) = keywords.remove("schema").filter(|schema| schema != "public") {
        if keywords.get("pgbouncer").is_some_and(|flag| flag == "true") {
            let expected = "public behind a pooler, which takes no search path at login; \
                            use ALTER ROLE … SET search_path";
            return Err(ConninfoError::Value { keyword: "schema", expected });
        }
        keywords
            .insert("search_path".into(), postgres_protocol::escape::escape_identifier(&schema));
    }
    for name in SETTINGS {
        if let Some(value) = keywords.remove(name) {
            add_setting(keywords.entry("options".into()).or_default(), name, &value);
        }
    }
    Ok(keywords)
}

/// Adds a setting to the `options` that are sent at login.
pub(super) fn add_setting(options: &mut String, name: &str, value: &str) {
    let value = value.replace('\\', r"\\").replace(' ', r"\ ");
    *options = format!("{options} -c {name}={value}").trim_start().to_owned();
}

/// The last value that `options` give `name`.
pub(super) fn find_setting(options: &str, name: &str) -> Option<String> {
    let (mut words, mut chars) = (vec![String::new()], options.chars());
    while let Some(c) = chars.next() {
        match c {
            '\\' => words.last_mut()?.extend(chars.next()),
            _ if c.is_ascii_whitespace() => words.push(String::new()),
            _ => words.last_mut()?.push(c),
        }
    }
    words.iter().rev().find_map(|word| {
        let (key, value) = word.split_once('=')?;
        let key = key.strip_prefix("--").or(key.strip_prefix("-c")).unwrap_or(key);
        key.replace('-', "_").eq_ignore_ascii_case(name).then(|| value.to_owned())
    })
}

fn translate_tls(keywords: &mut Keywords, is_jdbc: bool) -> Result<(), ConninfoError> {
    let (accepts, factory) = (keywords.remove("sslaccept"), keywords.remove("sslfactory"));
    let factory = factory.as_deref().map(|class| class.trim_start_matches("org.postgresql.ssl."));
    if !matches!(
        factory,
        None | Some("NonValidatingFactory" | "LibPQFactory" | "DefaultJavaSSLFactory")
    ) {
        return Err(ConninfoError::Keyword("sslfactory".into()));
    }
    let flag = keywords.remove("ssl");
    let mode = keywords.remove("sslmode").or(flag).map(|mode| mode.to_ascii_lowercase());
    let mode = match mode.as_deref() {
        Some("disable" | "false" | "0") => Some("disable"),
        _ if accepts.as_deref() == Some("strict") => Some("verify-full"),
        Some("true" | "") if is_jdbc && factory != Some("NonValidatingFactory") => {
            Some("verify-full")
        }
        Some("true" | "1" | "no-verify") => Some("require"),
        Some("verifyca") => Some("verify-ca"),
        Some("verifyfull") => Some("verify-full"),
        other => other,
    };
    keywords.extend(mode.map(|mode| ("sslmode".to_owned(), mode.to_owned())));
    if mode == Some("verify-full")
        && (accepts.is_some() || factory == Some("DefaultJavaSSLFactory"))
    {
        keywords.entry("sslrootcert".into()).or_insert("system".into());
    }
    // Drop the demands that txhost meets anyway. A stricter one stays, to be refused by name.
    keywords.retain(|name, value| match name.as_str() {
        "gssencmode" => value == "require",
        "ssl_min_protocol_version" => value == "TLSv1.3",
        _ => true,
    });
    Ok(())
}
