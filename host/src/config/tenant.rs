//! A component's `tenant` table.

use http::HeaderName;
use toml::de::DeValue;
use txhost_session::SchemaPattern;

use super::table::Table;
use super::{ConfigError, values};

/// How the host finds a request's schema.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct TenantBinding {
    /// Where the tenant's name is.
    pub source: TenantSource,
    /// The schema, with `{}` for that name.
    pub schema: String,
}

/// Where in a request the tenant's name is.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub enum TenantSource {
    /// This header.
    Header(HeaderName),
    /// The label before this domain, which starts with its dot.
    Subdomain(String),
}

impl TenantBinding {
    /// The pattern of the schemas that this binding can select.
    pub(super) fn pattern(&self) -> Option<SchemaPattern> {
        SchemaPattern::new(&self.schema.replacen("{}", "*", 1))
            .filter(|_| self.schema.contains("{}") && !self.schema.contains('*'))
    }
}

pub(super) fn read(mut table: Table<'_>) -> Result<TenantBinding, ConfigError> {
    let domain = |value: &DeValue<'_>| {
        let domain = values::text(value)
            .map_err(|_| r#"expected the domain that tenants are under, such as "example.com""#)?;
        Ok(format!(".{}", domain.trim_start_matches(['*', '.']).to_ascii_lowercase()))
    };
    let header = table.get("header", values::header)?;
    let domain = table.get("subdomain", domain)?;
    let schema = table.get_or("schema", values::text, String::new())?;
    table.finish()?;
    let source = match (header, domain) {
        (Some(header), None) => TenantSource::Header(header),
        (None, Some(domain)) => TenantSource::Subdomain(domain),
        _ => return Err(table.error("a tenant needs either `header` or `subdomain`")),
    };
    let binding = TenantBinding { source, schema };
    match binding.pattern() {
        Some(_) => Ok(binding),
        None => Err(table.error_at(
            "schema",
            r#"expected a plain name with one {} for the tenant, such as "tenant_{}""#,
        )),
    }
}
