//! A `[database.NAME]` table.

use toml::de::DeValue;
use txhost_pg::cluster::{DatabaseSettings, Endpoint, ResetPolicy};

use super::table::{Table, resolve_path};
use super::{ConfigError, values, variables};

/// Whether a config's connection strings are read.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Nodes {
    AsWritten,
    /// The caller supplies the nodes, so the variables in the connection strings need not be set.
    Replaced,
}

pub(super) fn read(mut table: Table<'_>, nodes: Nodes) -> Result<DatabaseSettings, ConfigError> {
    let folder = table.folder();
    let endpoints = |value: &DeValue<'_>| {
        if nodes == Nodes::Replaced {
            return Ok(Vec::new());
        }
        let text = variables::expand_conninfo(values::template(value)?)?;
        let mut endpoints =
            Endpoint::parse_with_environment(&text).map_err(|error| error.to_string())?;
        for endpoint in &mut endpoints {
            endpoint.resolve_paths(|path| resolve_path(folder, path));
        }
        Ok(endpoints)
    };
    let master = table.get("master", endpoints)?.unwrap_or_default();
    let replicas = table.get("replicas", values::list(endpoints))?.unwrap_or_default().concat();
    let mut settings = DatabaseSettings::new(master);
    settings.pooler = settings.master.iter().chain(&replicas).any(|endpoint| endpoint.is_pooler);
    settings.replicas = replicas;
    table.set("pool_size", values::count(1..=10_000), &mut settings.pool_size)?;
    table.set("acquire_timeout", values::duration, &mut settings.acquire_timeout)?;
    table.set("commit_timeout", values::duration, &mut settings.commit_timeout)?;
    table.set("max_replica_lag", values::duration, &mut settings.max_replica_lag)?;
    table.set("statement_cache", values::count(0..=100_000), &mut settings.statement_cache)?;
    table.set("reset", reset_policy, &mut settings.reset)?;
    table.set("pooler", values::flag, &mut settings.pooler)?;
    table.set("probe_interval", values::duration, &mut settings.probe_interval)?;
    table.set("probe_timeout", values::duration, &mut settings.probe_timeout)?;
    settings.job_workers = table.get("job_workers", values::count(0..=10_000))?;
    table.finish()?;
    if settings.master.is_empty() && nodes == Nodes::AsWritten {
        return Err(table.error_at(
            "master",
            r#"this key is missing; add master = "postgres://user:password@host/database""#,
        ));
    }
    // One connection is kept for second sessions, and requests need another.
    if settings.job_workers() > settings.pool_size.saturating_sub(2).max(1) {
        return Err(table.error_at(
            "job_workers",
            "jobs would leave requests no connection; keep this 2 or more below pool_size",
        ));
    }
    Ok(settings)
}

fn reset_policy(value: &DeValue<'_>) -> Result<ResetPolicy, String> {
    match values::text(value)?.as_str() {
        "auto" => Ok(ResetPolicy::Auto),
        "always" => Ok(ResetPolicy::Always),
        _ => Err(r#"expected "auto" or "always""#.to_owned()),
    }
}
