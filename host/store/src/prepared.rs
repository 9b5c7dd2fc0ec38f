//! Transactions between the two phases of a commit, and the decisions about them.

use std::time::Duration;

use anyhow::Result;
use serde::Serialize;
use tokio_postgres::Client;
use tokio_postgres::error::SqlState;
use tokio_postgres::types::Type;
use txhost_session::PreparedName;
use uuid::Uuid;

use crate::Params;

/// An older prepared transaction counts as abandoned. Its host normally finishes it much sooner.
const ABANDONED_AFTER: Duration = Duration::from_secs(1);
/// Decisions are kept this long, as a failover to an asynchronous replica can bring a finished
/// transaction back as prepared.
const DECISIONS_KEPT: Duration = Duration::from_secs(600);
const SWEEP_BATCH: i64 = 20_000;

/// A transaction that a host has prepared and not yet finished.
pub struct Prepared {
    pub name: PreparedName,
    age: f64,
}

impl Prepared {
    /// Whether the transaction is old enough to count as abandoned by its host.
    pub fn is_abandoned(&self) -> bool {
        self.age >= ABANDONED_AFTER.as_secs_f64()
    }
}

/// A summary of a database's abandoned prepared transactions.
#[derive(Clone, Copy, Serialize)]
pub struct InDoubt {
    pub count: usize,
    pub oldest_seconds: f64,
}

/// The transactions that hosts have prepared in this database, oldest first.
pub async fn list(client: &Client) -> Result<Vec<Prepared>> {
    let sql = "SELECT gid, extract(epoch FROM clock_timestamp() - prepared)::float8 FROM pg_catalog.pg_prepared_xacts \
               WHERE database = current_database() AND gid LIKE 'txhost:%' ORDER BY prepared";
    let mut found = Vec::new();
    for row in client.query_typed(sql, &[]).await? {
        if let Ok(name) = row.try_get::<_, &str>(0)?.parse() {
            found.push(Prepared { name, age: row.try_get(1)? });
        }
    }
    Ok(found)
}

pub async fn in_doubt(client: &Client) -> Result<InDoubt> {
    let left: Vec<_> = list(client).await?.into_iter().filter(Prepared::is_abandoned).collect();
    Ok(InDoubt { count: left.len(), oldest_seconds: left.first().map_or(0.0, |oldest| oldest.age) })
}

/// The server's start time, which identifies it, and its `max_prepared_transactions`.
pub async fn max_prepared(client: &Client) -> Result<(String, usize)> {
    let sql =
        "SELECT pg_postmaster_start_time()::text, current_setting('max_prepared_transactions')";
    let row = client.query_typed_one(sql, &[]).await?;
    Ok((row.try_get(0)?, row.try_get::<_, &str>(1)?.parse()?))
}

/// The id of the `txhost` schema, and the server's time in seconds.
pub async fn store_id(home: &Client) -> Result<(Uuid, f64)> {
    let sql = "SELECT txhost.store_id()::text, extract(epoch FROM now())::float8";
    let row = home.query_typed_one(sql, &[]).await?;
    Ok((row.try_get::<_, &str>(0)?.parse()?, row.try_get(1)?))
}

/// Whether the transaction commits, or `None` while its decision is being written. If there is no
/// decision, this records a rollback.
pub async fn settle(home: &Client, decision: Uuid) -> Result<Option<bool>> {
    let sql = "SELECT txhost.settle($1::uuid)";
    Ok(home.query_typed_one(sql, &[(&decision.to_string(), Type::TEXT)]).await?.try_get(0)?)
}

/// Commits or rolls back a prepared transaction. False if another host has done or is doing so.
pub async fn finish(client: &Client, name: PreparedName, commits: bool) -> Result<bool> {
    let verb = if commits { "COMMIT" } else { "ROLLBACK" };
    let taken = [SqlState::UNDEFINED_OBJECT, SqlState::OBJECT_NOT_IN_PREREQUISITE_STATE];
    match client.batch_execute(&format!("{verb} PREPARED '{name}'")).await {
        Ok(()) => Ok(true),
        Err(error) if error.code().is_some_and(|code| taken.contains(code)) => Ok(false),
        Err(error) => Err(error.into()),
    }
}

/// Deletes old decisions about `databases`, except the `needed` ones: those whose transactions were
/// still prepared there after the time `asked_at`.
pub async fn sweep(
    home: &Client,
    asked_at: f64,
    databases: &[&str],
    needed: &[String],
) -> Result<()> {
    let sql = "DELETE FROM txhost.decisions WHERE ctid = ANY (ARRAY(SELECT ctid FROM txhost.decisions \
               WHERE decided_at < to_timestamp($1) AND databases <@ $2 AND id <> ALL ($3::uuid[]) \
               ORDER BY decided_at LIMIT $4 FOR UPDATE SKIP LOCKED))";
    let before = asked_at - DECISIONS_KEPT.as_secs_f64();
    let params: Params<'_> = &[
        (&before, Type::FLOAT8),
        (&databases, Type::TEXT_ARRAY),
        (&needed, Type::TEXT_ARRAY),
        (&SWEEP_BATCH, Type::INT8),
    ];
    home.execute_typed(sql, params).await?;
    Ok(())
}
