//! What libpq takes from outside a connection string: the `PG…` variables and the password file.

use std::os::unix::fs::PermissionsExt;
use std::path::Path;

use super::dialects::Keywords;

const VARIABLES: [(&str, &str); 15] = [
    ("PGHOST", "host"),
    ("PGHOSTADDR", "hostaddr"),
    ("PGPORT", "port"),
    ("PGDATABASE", "dbname"),
    ("PGUSER", "user"),
    ("PGPASSWORD", "password"),
    ("PGPASSFILE", "passfile"),
    ("PGOPTIONS", "options"),
    ("PGAPPNAME", "application_name"),
    ("PGCONNECT_TIMEOUT", "connect_timeout"),
    ("PGCHANNELBINDING", "channel_binding"),
    ("PGSSLMODE", "sslmode"),
    ("PGSSLROOTCERT", "sslrootcert"),
    ("PGSSLCERT", "sslcert"),
    ("PGSSLKEY", "sslkey"),
];

/// Fills in what the string has left out.
pub(super) fn complete(keywords: &mut Keywords) {
    for (variable, keyword) in VARIABLES {
        if let Some(value) = std::env::var(variable).ok().filter(|value| !value.is_empty()) {
            keywords.entry(keyword.to_owned()).or_insert(value);
        }
    }
    if let Some(home) = std::env::home_dir() {
        keywords.entry("passfile".to_owned()).or_insert(home.join(".pgpass").display().to_string());
    }
}

/// Looks up the password for a host, a port, a database and a user. The error says why the file was
/// not read.
pub(super) fn password(file: &Path, wanted: [&str; 4]) -> Result<Option<String>, String> {
    let Ok(metadata) = file.metadata() else { return Ok(None) };
    if !metadata.is_file() || metadata.permissions().mode() & 0o077 != 0 {
        return Err(format!("{} was not read, as it must be a file of mode 0600", file.display()));
    }
    let text = crate::text::read(file)
        .map_err(|error| format!("cannot read {}: {error}", file.display()))?;
    Ok(text
        .lines()
        .filter(|line| !line.starts_with('#'))
        .find_map(|line| password_in(line, wanted)))
}

fn password_in(mut line: &str, wanted: [&str; 4]) -> Option<String> {
    for value in wanted {
        line = match (line.strip_prefix("*:"), field(line)) {
            (Some(rest), _) => rest,
            (None, (found, rest)) => rest.filter(|_| found == value)?,
        };
    }
    Some(field(line).0)
}

/// The first field, and what follows its colon.
fn field(line: &str) -> (String, Option<&str>) {
    let (mut text, mut chars) = (String::new(), line.chars());
    while let Some(next) = chars.next() {
        match next {
            ':' => return (text, Some(chars.as_str())),
            '\\' => text.push(chars.next().unwrap_or('\\')),
            other => text.push(other),
        }
    }
    (text, None)
}

#[cfg(test)]
mod tests {
    #[test]
    fn a_line_has_wildcards_and_escapes() {
        let find = |line| super::password_in(line, ["::1", "5432", "shop", "app"]);
        assert_eq!(find(r"\:\:1:*:shop:app:a\:b\\c:extra").as_deref(), Some(r"a:b\c"));
        assert_eq!(
            [find("*:*:*:other:x"), find(r"\*:*:*:*:x"), find("*:*:*:app")],
            [None, None, None]
        );
    }
}
