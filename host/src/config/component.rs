//! A `[component.NAME]` table.

use std::path::PathBuf;
use std::time::Duration;

use http::HeaderName;
use http::header::{AUTHORIZATION, COOKIE};
use toml::de::DeValue;
use txhost_session::{SchemaPattern, SessionLimits};
use txhost_store::Tenants;

use super::table::Table;
use super::{
    Config, ConfigError, Origin, Schedule, TenantBinding, origin, schedule, tenant, values,
};

/// A component, and what it is granted.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
#[expect(missing_docs, reason = "the config reference describes the keys")]
pub struct ComponentConfig {
    pub source: Option<PathBuf>,
    /// Without a trailing slash, so the root is empty.
    pub route: String,
    pub databases: Vec<String>,
    pub schemas: Vec<SchemaPattern>,
    pub shared_schemas: Vec<String>,
    pub tenant: Option<TenantBinding>,
    pub timeout: Duration,
    pub stream_timeout: Duration,
    pub memory: usize,
    pub image: bool,
    pub reuse: usize,
    pub record_statements: bool,
    pub retries: usize,
    pub two_phase: bool,
    pub idempotency: bool,
    pub idempotency_ttl: Duration,
    pub idempotency_scope: Vec<HeaderName>,
    pub job_attempts: i32,
    pub job_backoff: Duration,
    pub job_limits: Vec<(String, usize)>,
    pub schedules: Vec<Schedule>,
    pub allow_http: Vec<Origin>,
    pub env: Vec<(String, String)>,
    pub max_body: usize,
    pub max_log: usize,
    pub max_outbound: usize,
    pub limits: SessionLimits,
}

impl ComponentConfig {
    pub(crate) fn tenants(&self) -> Tenants<'_> {
        Tenants { schemas: &self.schemas, shared_schemas: &self.shared_schemas }
    }

    /// The default name of the migrations folder for one of the component's databases.
    pub(crate) fn migrations_folder(&self, database: &str) -> String {
        match self.databases.first() {
            Some(first) if first != database => format!("migrations.{database}"),
            _ => "migrations".into(),
        }
    }

    /// The databases in which the component's two-phase commits may prepare a transaction.
    pub(crate) fn participants(&self) -> impl Iterator<Item = &str> {
        self.databases.iter().skip(1).filter(|_| self.two_phase).map(String::as_str)
    }

    /// The first key that is set and needs the latest format of txhost's tables.
    pub(crate) fn key_for_latest_format(&self) -> Option<&'static str> {
        let keys = [("two_phase", self.two_phase), ("job_limits", !self.job_limits.is_empty())];
        keys.into_iter().find_map(|(key, is_set)| is_set.then_some(key))
    }
}

/// `host` has the top-level keys, the databases and the components that were read before.
pub(super) fn read(mut table: Table<'_>, host: &Config) -> Result<ComponentConfig, ConfigError> {
    let Config { databases, components: others, .. } = host;
    let max_memory = host.max_memory.unwrap_or(usize::MAX);
    let database = |value: &DeValue<'_>| match values::text(value)? {
        name if databases.contains_key(&name) => Ok(name),
        name if values::is_name(&name) => {
            Err(format!("there is no database `{name}`; add a [database.{name}] table"))
        }
        _ => Err("expected the name of a [database.NAME] table".to_owned()),
    };
    let tenant = table.table("tenant")?.map(tenant::read).transpose()?;
    let job_limits = values::map(values::count(1..=10_000));
    let seconds = Duration::from_secs;
    let component = ComponentConfig {
        source: table.path("source")?,
        route: table.get("route", route)?.unwrap_or_default(),
        databases: table.get("databases", values::list(database))?.unwrap_or_default(),
        schemas: table
            .get("schemas", values::list(schema_pattern))?
            .unwrap_or_else(|| tenant.iter().filter_map(TenantBinding::pattern).collect()),
        shared_schemas: table.get_or("shared_schemas", values::list(shared_schema), vec![])?,
        tenant,
        timeout: table.get_or("timeout", values::duration, seconds(30))?,
        stream_timeout: table.get_or("stream_timeout", values::duration, seconds(3600))?,
        memory: table.get_or("memory", memory, max_memory.min(128 << 20))?,
        image: table.get_or("image", values::flag, true)?,
        reuse: table.get_or("reuse", values::count(1..=1 << 30), 1)?,
        record_statements: table.get_or("record_statements", values::flag, true)?,
        retries: table.get_or("retries", values::count(0..=10_000), 5)?,
        two_phase: table.get_or("two_phase", values::flag, false)?,
        idempotency: table.get_or("idempotency", values::flag, false)?,
        idempotency_ttl: table.get_or("idempotency_ttl", values::duration, seconds(86_400))?,
        idempotency_scope: table
            .get("idempotency_scope", values::list(values::header))?
            .unwrap_or_else(|| vec![AUTHORIZATION, COOKIE, HeaderName::from_static("x-api-key")]),
        job_attempts: table.get_or("job_attempts", values::count(1..=10_000), 10)? as i32,
        job_backoff: table.get_or("job_backoff", values::duration, seconds(1))?,
        job_limits: table.get("job_limits", job_limits)?.unwrap_or_default(),
        schedules: table.get("schedules", schedule::read)?.unwrap_or_default(),
        allow_http: table.get("allow_http", values::list(origin::read))?.unwrap_or_default(),
        env: table.get("env", values::map(values::scalar))?.unwrap_or_default(),
        max_body: table.get_or("max_body", values::size, 16 << 20)?,
        max_log: table.get_or("max_log", values::size, 64 << 10)?,
        max_outbound: table.get_or("max_outbound", values::count(1..=10_000), 100)?,
        limits: session_limits(&mut table)?,
    };
    table.finish()?;
    if let Some((other, _)) = others.iter().find(|(_, other)| other.route == component.route) {
        let problem = format!("the component `{other}` has the same route; give each its own");
        return Err(table.error_at("route", problem));
    }
    if component.source.is_none() && component.databases.is_empty() {
        return Err(table.error_at(
            "source",
            "name the component's .wasm file, \
             or list in `databases` the one that it is deployed to",
        ));
    }
    for (key, is_set) in [
        ("idempotency", component.idempotency),
        ("two_phase", component.two_phase),
        ("schedules", !component.schedules.is_empty()),
    ] {
        if is_set && component.databases.is_empty() {
            return Err(table.error_at(key, "this needs a database; add one to `databases`"));
        }
    }
    if component.memory > max_memory {
        return Err(
            table.error_at("memory", "this is more than the host's max_memory; raise that too")
        );
    }
    if component.max_body > host.max_buffered {
        return Err(
            table.error_at("max_body", "this is more than the host's max_buffered; raise that too")
        );
    }
    Ok(component)
}

fn session_limits(table: &mut Table<'_>) -> Result<SessionLimits, ConfigError> {
    let mut limits = SessionLimits::default();
    let count = || values::count(1..=10_000);
    table.set("max_sql", values::size, &mut limits.max_sql)?;
    table.set("max_params", values::size, &mut limits.max_params)?;
    table.set("max_result", values::size, &mut limits.max_result)?;
    table.set("max_queued", values::size, &mut limits.max_queued)?;
    table.set("max_payload", values::size, &mut limits.max_payload)?;
    table.set("max_sessions", count(), &mut limits.max_sessions)?;
    table.set("max_streams", count(), &mut limits.max_streams)?;
    table.set("max_savepoints", count(), &mut limits.max_savepoints)?;
    Ok(limits)
}

fn route(value: &DeValue<'_>) -> Result<String, String> {
    match values::text(value)? {
        route if route.starts_with('/') && !route.contains(['?', '#', '*', ' ']) => {
            Ok(route.trim_end_matches('/').to_owned())
        }
        _ => Err(r#"expected a path prefix with no wildcard, such as "/" or "/orders""#.to_owned()),
    }
}

fn memory(value: &DeValue<'_>) -> Result<usize, String> {
    let size = Some(values::size(value)?).filter(|size| (64 << 10..=4 << 30).contains(size));
    size.ok_or_else(|| r#"expected a size from "64KiB" to "4GiB", with its unit"#.to_owned())
}

fn schema_pattern(value: &DeValue<'_>) -> Result<SchemaPattern, String> {
    let pattern = SchemaPattern::new(&values::text(value)?);
    pattern.ok_or_else(|| {
        r#"expected ASCII letters, digits, underscores, hyphens and `*`, such as "tenant_*""#
            .to_owned()
    })
}

fn shared_schema(value: &DeValue<'_>) -> Result<String, String> {
    let name = Some(values::text(value)?).filter(|name| values::is_name(name) && name != "txhost");
    name.ok_or_else(|| r#"expected the name of a schema of yours, such as "public""#.to_owned())
}
