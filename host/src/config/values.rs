//! Readers for the kinds of value in a config file. Their errors never quote the value.

use std::net::{SocketAddr, ToSocketAddrs};
use std::ops::RangeInclusive;
use std::time::Duration;

use toml::de::DeValue;

use super::variables;

type Read<T> = Result<T, String>;

pub(super) fn is_name(name: &str) -> bool {
    txhost_session::check_schema_name(name).is_ok()
}

/// A string as it is written, with its variables.
pub(super) fn template<'a>(value: &'a DeValue<'_>) -> Read<&'a str> {
    value.as_str().ok_or_else(|| format!("expected a string in quotes, found {}", value.type_str()))
}

pub(super) fn text(value: &DeValue<'_>) -> Read<String> {
    variables::expand(template(value)?)
}

/// A string, or a number or boolean as text. So a number or boolean can come from a variable too.
pub(super) fn scalar(value: &DeValue<'_>) -> Read<String> {
    match value {
        DeValue::Integer(number) => i64::from_str_radix(number.as_str(), number.radix())
            .map(|number| number.to_string())
            .map_err(|_| "the number is too large".to_owned()),
        DeValue::Float(number) => Ok(number.as_str().to_owned()),
        DeValue::Boolean(flag) => Ok(flag.to_string()),
        _ => text(value),
    }
}

pub(super) fn flag(value: &DeValue<'_>) -> Read<bool> {
    scalar(value)?.trim().to_lowercase().parse().map_err(|_| "expected true or false".to_owned())
}

pub(super) fn count(range: RangeInclusive<usize>) -> impl Fn(&DeValue<'_>) -> Read<usize> {
    move |value| {
        let count = scalar(value)?.trim().parse().ok().filter(|count| range.contains(count));
        count.ok_or_else(|| {
            format!("expected a whole number from {} to {}", range.start(), range.end())
        })
    }
}

pub(super) fn size(value: &DeValue<'_>) -> Read<usize> {
    let size = scalar(value)?.trim().parse::<bytesize::ByteSize>().ok();
    let size = size
        .and_then(|size| usize::try_from(size.as_u64()).ok())
        .filter(|size| (1..=1 << 40).contains(size));
    size.ok_or_else(|| {
        r#"expected a size above zero, such as "16MiB", "500 kB" or a number of bytes"#.to_owned()
    })
}

pub(super) fn duration(value: &DeValue<'_>) -> Read<Duration> {
    let text = scalar(value)?;
    // A lone capital M means months to the parser, and minutes to most people.
    let duration = humantime::parse_duration(&text.trim().to_lowercase()).ok();
    let duration =
        duration.filter(|duration| !duration.is_zero() && duration.as_secs() <= 366 * 86_400);
    let expected = "expected a duration with a unit, above zero and up to a year";
    duration.ok_or_else(|| format!(r#"{expected}, such as "500ms", "30s" or "2 min""#))
}

pub(super) fn address(value: &DeValue<'_>) -> Read<SocketAddr> {
    let addresses = scalar(value)?.trim().to_socket_addrs().ok();
    let address = addresses.and_then(|addresses| addresses.min_by_key(SocketAddr::is_ipv6));
    address.ok_or_else(|| r#"expected an address and a port, such as "127.0.0.1:3000""#.to_owned())
}

pub(super) fn header(value: &DeValue<'_>) -> Read<http::HeaderName> {
    text(value)?.trim().parse().map_err(|_| "expected a header's name".to_owned())
}

pub(super) fn list<T>(
    read: impl Fn(&DeValue<'_>) -> Read<T>,
) -> impl Fn(&DeValue<'_>) -> Read<Vec<T>> {
    move |value| {
        let items = value
            .as_array()
            .ok_or_else(|| format!("expected a list in [brackets], found {}", value.type_str()))?;
        items.iter().map(|item| read(item.get_ref())).collect()
    }
}

pub(super) fn map<T>(
    read: impl Fn(&DeValue<'_>) -> Read<T>,
) -> impl Fn(&DeValue<'_>) -> Read<Vec<(String, T)>> {
    move |value| {
        let entries = value
            .as_table()
            .ok_or_else(|| format!("expected a table in {{braces}}, found {}", value.type_str()))?;
        entries
            .iter()
            .map(|(key, item)| Ok((key.get_ref().to_string(), read(item.get_ref())?)))
            .collect()
    }
}
