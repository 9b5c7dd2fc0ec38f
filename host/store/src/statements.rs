//! The statements that each version has run.

use anyhow::Result;
use serde_json::{Value, json};
use tokio_postgres::Client;
use tokio_postgres::types::Type;
use txhost_session::{MAX_RECORDED_STATEMENTS, RecordedStatement, StatementRecorder};

use crate::sql_check::{self, Origin, Statement};
use crate::{Owner, format, versions};

const FIRST_FORMAT: usize = 2;
const BATCH_SIZE: usize = 1000;

/// Inserts the statements that are new. The hosts' role can read their ids but not their text,
/// which may hold another tenant's literals.
const RECORD: &str = "
    WITH known AS (SELECT id FROM txhost.statements WHERE component = $1 AND version = $2)
    INSERT INTO txhost.statements
    SELECT $1, $2, digest, sql, tenant, columns
    FROM pg_catalog.jsonb_to_recordset($3) AS seen (sql text, tenant text, columns jsonb),
        pg_catalog.sha256(pg_catalog.convert_to((tenant IS NULL) || sql, 'UTF8')) digest
    WHERE digest NOT IN (TABLE known) ORDER BY digest
    LIMIT greatest(0, $4 - (SELECT count(*) FROM known))
    ON CONFLICT DO NOTHING";
/// Guests can write these rows, so their size is bounded here too.
const READ: &str = "
    SELECT DISTINCT ON (id) sql, tenant, CASE WHEN pg_catalog.octet_length(columns::text) <= 65536 THEN columns::text END
    FROM txhost.statements JOIN txhost.versions USING (component, version)
    WHERE component = $1 AND digest = $2
      AND pg_catalog.octet_length(sql) <= 65536 AND coalesce(pg_catalog.octet_length(tenant), 0) < 64
    ORDER BY id, version DESC LIMIT $3";

/// Stores the new statements in `recorder`. While the schema's format is too old, they stay there.
pub async fn record(
    client: &Client,
    component: &str,
    version: i32,
    recorder: &StatementRecorder,
) -> Result<()> {
    let unstored = recorder.unstored(BATCH_SIZE);
    if unstored.is_empty() || format::stored(client).await? < FIRST_FORMAT {
        return Ok(());
    }
    let row = |RecordedStatement { sql, schema, columns }: &RecordedStatement| {
        let columns = columns.as_ref().map(|columns| {
            columns.iter().map(|column| [&column.name, column.type_name()]).collect::<Vec<_>>()
        });
        json!({ "sql": sql, "tenant": schema.as_deref(), "columns": columns })
    };
    let (rows, limit) =
        (unstored.iter().map(row).collect::<Value>(), MAX_RECORDED_STATEMENTS as i64);
    let params = [
        (&component as _, Type::TEXT),
        (&version as _, Type::INT4),
        (&rows as _, Type::JSONB),
        (&limit as _, Type::INT8),
    ];
    client.execute_typed(RECORD, &params).await?;
    recorder.stored(unstored.len());
    Ok(())
}

impl Owner {
    /// The statements that `wasm` lists, and those recorded for any version with the same bytes.
    pub async fn statements_of(&self, component: &str, wasm: &[u8]) -> Result<Vec<Statement>> {
        let mut statements = sql_check::listed(wasm);
        if format::stored(self.client()).await? < FIRST_FORMAT {
            return Ok(statements);
        }
        let (digest, limit) = (versions::digest(wasm), MAX_RECORDED_STATEMENTS as i64);
        let params =
            [(&component as _, Type::TEXT), (&digest as _, Type::TEXT), (&limit as _, Type::INT8)];
        let rows = self.client().query_typed(READ, &params).await?;
        if rows.len() == MAX_RECORDED_STATEMENTS {
            tracing::warn!(
                "{component} has run {MAX_RECORDED_STATEMENTS} different statements, \
                 and later ones are not checked; pass values as parameters"
            );
        }
        for row in rows {
            let columns =
                row.try_get::<_, Option<&str>>(2)?.and_then(|json| serde_json::from_str(json).ok());
            let origin = Origin::Recorded { schema: row.try_get(1)?, columns };
            statements.push(Statement { sql: row.try_get(0)?, origin });
        }
        Ok(statements)
    }
}
