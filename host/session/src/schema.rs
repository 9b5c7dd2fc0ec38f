//! The names of tenants' schemas.

use crate::sql::quote_identifier;
use crate::{Error, Reason};

/// A schema name in which `*` stands for any characters.
#[derive(Clone, Debug, PartialEq)]
pub struct SchemaPattern(String);

impl SchemaPattern {
    /// `None` if no plain name could match the pattern.
    pub fn new(pattern: &str) -> Option<Self> {
        is_plain_name(&pattern.replace('*', "x")).then(|| Self(pattern.to_owned()))
    }

    /// Whether the pattern grants `name`. PostgreSQL's schemas and the host's own are never
    /// granted.
    pub fn matches(&self, name: &str) -> bool {
        if name.starts_with("pg_") || name == "information_schema" || name == "txhost" {
            return false;
        }
        let Some((start, rest)) = self.0.split_once('*') else {
            return self.0 == name;
        };
        let (middle, end) = rest.rsplit_once('*').unwrap_or(("", rest));
        let between = name.strip_prefix(start).and_then(|name| name.strip_suffix(end));
        between
            .and_then(|name| {
                middle.split('*').try_fold(name, |name, part| Some(name.split_once(part)?.1))
            })
            .is_some()
    }
}

/// The server cuts longer names short, which could make two tenants one.
fn is_plain_name(name: &str) -> bool {
    (1..=63).contains(&name.len())
        && name.bytes().all(|byte| byte.is_ascii_alphanumeric() || matches!(byte, b'_' | b'-'))
}

/// A tenant's schema, and then the schemas that all tenants share.
pub fn search_path(schema: &str, shared: &[String]) -> String {
    shared.iter().fold(quote_identifier(schema), |path, name| path + ", " + &quote_identifier(name))
}

pub fn check_schema_name(name: &str) -> Result<(), Error> {
    if is_plain_name(name) {
        return Ok(());
    }
    let message = "a schema name must be 1 to 63 ASCII letters, digits, underscores or hyphens";
    Err(Error::new(Reason::BadSchemaName, message))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn patterns_match_whole_names() {
        let matches = |pattern, name| SchemaPattern::new(pattern).unwrap().matches(name);
        assert!(matches("tenant_*", "tenant_a") && matches("a*b*c", "a1b2c") && matches("x", "x"));
        assert!(
            !matches("tenant_*", "my_tenant_a")
                && !matches("ab*ba", "aba")
                && !matches("a*b*c", "ac")
        );
        assert!(!matches("*", "pg_catalog") && !matches("*", "txhost") && !matches("x", "xy"));
    }
}
