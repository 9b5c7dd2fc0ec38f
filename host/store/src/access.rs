//! What the role that guests use may do in the `txhost` schema.

use anyhow::{Context, Result, bail};
use tokio_postgres::Client;
use tokio_postgres::types::Type;
use txhost_session::sql::quote_identifier;

use crate::{Owner, UnusableSchema};

/// Finds a role in `$1` that can write the stored components, also through `SET ROLE`. Before
/// PostgreSQL 16, CREATEROLE can reach every role.
const WRITERS: &str = "
    SELECT guest.rolname::text
    FROM pg_catalog.pg_roles guest
    JOIN pg_catalog.pg_roles r ON pg_catalog.pg_has_role(guest.oid, r.oid, 'MEMBER')
    JOIN pg_catalog.pg_namespace n ON n.nspname = 'txhost'
    JOIN pg_catalog.pg_class c ON c.relnamespace = n.oid AND c.relname IN ('versions', 'components')
    WHERE guest.rolname = ANY ($1)
      AND (r.oid IN (n.nspowner, c.relowner)
        OR r.rolname IN ('pg_execute_server_program', 'pg_write_server_files')
        OR (r.rolcreaterole AND pg_catalog.current_setting('server_version_num')::int < 160000)
        OR pg_catalog.has_table_privilege(r.oid, c.oid, 'DELETE, TRUNCATE, TRIGGER')
        OR pg_catalog.has_any_column_privilege(r.oid, c.oid, 'INSERT, UPDATE'))
    LIMIT 1";

pub async fn session_role(client: &Client) -> Result<String> {
    Ok(client.query_typed_one("SELECT session_user::text", &[]).await?.try_get(0)?)
}

pub async fn is_role(client: &Client, name: &str) -> Result<bool> {
    let sql = "SELECT FROM pg_catalog.pg_roles WHERE rolname = $1";
    Ok(client.query_typed_opt(sql, &[(&name, Type::TEXT)]).await?.is_some())
}

/// Fails if any of `roles` could replace a stored component.
pub async fn require_read_only(client: &Client, roles: &[String]) -> Result<()> {
    match client.query_typed_opt(WRITERS, &[(&roles, Type::TEXT_ARRAY)]).await? {
        Some(writer) => bail!(UnusableSchema::Writable(writer.try_get(0)?)),
        None => Ok(()),
    }
}

impl Owner {
    /// Gives `role` what a host needs, and takes away what default privileges may have added.
    pub async fn grant(&self, role: &str) -> Result<()> {
        if session_role(self.client()).await? == role {
            return Ok(());
        }
        let quoted = quote_identifier(role);
        let sql = format!(
            "REVOKE ALL ON SCHEMA txhost FROM PUBLIC, {quoted};
             REVOKE ALL ON ALL TABLES IN SCHEMA txhost FROM PUBLIC, {quoted};
             GRANT USAGE ON SCHEMA txhost TO {quoted};
             GRANT SELECT ON txhost.format, txhost.components, txhost.versions TO {quoted};
             GRANT SELECT, INSERT, UPDATE, DELETE
                ON txhost.jobs, txhost.workers, txhost.schedules, txhost.idempotency_keys,
                   txhost.turns, txhost.claimers, txhost.decisions TO {quoted};
             GRANT SELECT (component, version, id), INSERT ON txhost.statements TO {quoted};
             GRANT EXECUTE ON ALL FUNCTIONS IN SCHEMA txhost TO {quoted}"
        );
        let granted = self.client().batch_execute(&sql).await;
        granted.with_context(|| {
            format!("cannot grant the txhost schema to {role}, the role in `master`")
        })
    }
}
