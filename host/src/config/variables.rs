//! `${VARIABLE}` in config strings.

use std::collections::BTreeMap;
use std::path::Path;

use anyhow::{Context, anyhow};
use parking_lot::Mutex;
use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};
use txhost_pg::cluster::is_dotnet_string;

/// The entries of `.env`. They are process-wide, like the environment that they add to.
static DOTENV: Mutex<BTreeMap<String, String>> = Mutex::new(BTreeMap::new());

pub(super) fn expand(template: &str) -> Result<String, String> {
    expand_with(template, &environment, |_, _, value| value)
}

/// As `expand`, but a variable in the place of a user or password is taken literally.
pub(super) fn expand_conninfo(template: &str) -> Result<String, String> {
    expand_with(template, &environment, escape_credentials)
}

fn environment(name: &str) -> Option<String> {
    std::env::var(name).ok().or_else(|| DOTENV.lock().get(name).cloned())
}

/// Reads the `.env` beside a config file, to fill in unset variables during development.
pub(crate) fn read_dotenv(config_file: &Path) -> anyhow::Result<()> {
    let file = config_file.with_file_name(".env");
    // Python's virtual environments are often folders of that name.
    let text = if file.is_file() {
        txhost_pg::text::read(&file).with_context(|| file.display().to_string())?
    } else {
        String::new()
    };
    // The library's error quotes the line, which may hold a password.
    let entries = dotenvy::from_read_iter(text.as_bytes()).zip(1..).map(|(entry, number)| {
        entry.map_err(|_| {
            anyhow!(
                "entry {number} of {} is not NAME=value; put a value with spaces in quotes",
                file.display()
            )
        })
    });
    *DOTENV.lock() = entries.collect::<anyhow::Result<_>>()?;
    Ok(())
}

/// `escape` gets the text so far, the rest of the template, and the variable's value.
fn expand_with(
    mut template: &str,
    look_up: &dyn Fn(&str) -> Option<String>,
    escape: fn(&str, &str, String) -> String,
) -> Result<String, String> {
    let mut text = String::new();
    while let Some((before, after)) = template.split_once("${") {
        if let Some(before) = before.strip_suffix('$') {
            text.extend([before, "${"]);
            template = after;
            continue;
        }
        text.push_str(before);
        let malformed = "expected ${NAME} or ${NAME:-default}; write $${ for a plain ${";
        let (reference, rest) = after.split_once('}').ok_or(malformed)?;
        let (name, default) = reference
            .split_once(":-")
            .map_or((reference, None), |(name, default)| (name, Some(default)));
        if name.is_empty() || !name.chars().all(|c| c.is_ascii_alphanumeric() || c == '_') {
            return Err(malformed.to_owned());
        }
        let value = look_up(name)
            .filter(|value| !value.is_empty() || default.is_none())
            .or(default.map(str::to_owned));
        let advice = || format!("export it, or write ${{{name}:-default}}");
        let value = value
            .ok_or_else(|| format!("the environment variable {name} is not set; {}", advice()))?;
        text += &escape(&text, rest, value);
        template = rest;
    }
    Ok(text + template)
}

fn escape_credentials(before: &str, after: &str, value: String) -> String {
    let after_keyword = |before: &str| {
        before
            .trim_end()
            .strip_suffix('=')
            .is_some_and(|before| before.trim_end().to_ascii_lowercase().ends_with("password"))
    };
    let backslashed = || value.replace('\\', r"\\").replace('\'', r"\'");
    match before.split_once("://") {
        Some((scheme, rest)) if !scheme.contains('=') => {
            let in_credentials = !rest.contains(['@', '/', '?']) && after.contains('@');
            if in_credentials || after_keyword(before) {
                utf8_percent_encode(&value, NON_ALPHANUMERIC).to_string()
            } else {
                value
            }
        }
        _ if is_dotnet_string(before) => match before.chars().last() {
            Some(quote @ ('"' | '\'')) if after_keyword(&before[..before.len() - 1]) => {
                value.replace(quote, &format!("{quote}{quote}"))
            }
            _ if after_keyword(before) => format!("\"{}\"", value.replace('"', "\"\"")),
            _ => value,
        },
        _ if before.strip_suffix('\'').is_some_and(after_keyword) => backslashed(),
        _ if after_keyword(before) => format!("'{}'", backslashed()),
        _ => value,
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use txhost_pg::cluster::Endpoint;

    fn variables(name: &str) -> Option<String> {
        match name {
            "PASSWORD" => Some(r#"p@/:?#%41 '"\ ${X}"#.to_owned()),
            "HOST" => Some("db:5432".to_owned()),
            _ => None,
        }
    }

    #[test]
    fn a_password_from_a_variable_is_literal() {
        let expected =
            Endpoint::parse(r#"host=db user=app dbname=shop password='p@/:?#%41 \'"\\ ${X}'"#)
                .unwrap();
        for template in [
            "Host=${HOST};Username=app;Password=${PASSWORD};Database=shop",
            "host=db;username=app;password='${PASSWORD}';database=shop",
            "postgres://app:${PASSWORD}@${HOST}/shop",
            "postgres://${USER:-app}@db/shop?password=${PASSWORD}",
            "host=db password=${PASSWORD} user=app dbname=shop",
            "host=db password = '${PASSWORD}' user=app dbname=shop",
        ] {
            let text = expand_with(template, &variables, escape_credentials).unwrap();
            assert_eq!(Endpoint::parse(&text).unwrap(), expected, "{template}");
        }
    }

    #[test]
    fn a_doubled_dollar_is_plain_text() {
        assert_eq!(
            expand_with("$${HOST} $5 ${HOST}", &variables, |_, _, value| value).unwrap(),
            "${HOST} $5 db:5432"
        );
    }
}
