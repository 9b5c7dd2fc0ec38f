//! Jobs, as an operator sees and mends them.

use std::time::SystemTime;

use anyhow::Result;
use serde::{Serialize, Serializer};
use tokio_postgres::types::Type;
use tokio_postgres::{Client, Row};

use super::queue::CHANNEL;

#[derive(Clone, Serialize)]
pub(crate) struct Job {
    pub id: i64,
    pub name: String,
    /// JSON.
    pub payload: String,
    pub tenant: Option<String>,
    pub state: String,
    #[serde(serialize_with = "rfc3339")]
    pub run_at: SystemTime,
    /// With the one that is running.
    pub attempts: i32,
    pub last_error: Option<String>,
}

fn rfc3339<S: Serializer>(time: &SystemTime, serializer: S) -> Result<S::Ok, S::Error> {
    serializer.collect_str(&crate::text::timestamp(*time))
}

impl Job {
    pub(super) fn read(row: &Row) -> Result<Self> {
        Ok(Self {
            id: row.try_get("id")?,
            name: row.try_get("name")?,
            payload: row.try_get("payload")?,
            tenant: row.try_get("tenant")?,
            state: row.try_get("state")?,
            run_at: row.try_get("run_at")?,
            attempts: row.try_get("attempts")?,
            last_error: row.try_get("last_error")?,
        })
    }
}

#[derive(Clone, Copy, Default, Serialize)]
pub(crate) struct Counts {
    pub due: i64,
    pub delayed: i64,
    pub running: i64,
    pub dead: i64,
}

pub(crate) async fn count(client: &Client, component: &str) -> Result<Counts> {
    let sql = "SELECT count(*) FILTER (WHERE state = 'waiting' AND run_at <= now()), \
               count(*) FILTER (WHERE state = 'waiting' AND run_at > now()), \
               count(*) FILTER (WHERE state = 'running'), count(*) FILTER (WHERE state = 'dead') \
               FROM txhost.jobs WHERE component = $1";
    let row = client.query_typed_one(sql, &[(&component, Type::TEXT)]).await?;
    Ok(Counts {
        due: row.try_get(0)?,
        delayed: row.try_get(1)?,
        running: row.try_get(2)?,
        dead: row.try_get(3)?,
    })
}

/// The oldest jobs in a state, or in any.
pub(crate) async fn list(
    client: &Client,
    component: &str,
    state: Option<&str>,
    most: i64,
) -> Result<Vec<Job>> {
    let sql = "SELECT * FROM txhost.jobs WHERE component = $1 AND state = coalesce($2, state) ORDER BY id LIMIT $3";
    let rows = client
        .query_typed(sql, &[(&component, Type::TEXT), (&state, Type::TEXT), (&most, Type::INT8)])
        .await?;
    rows.iter().map(Job::read).collect()
}

/// Gives dead jobs, or with `None` all of them, their attempts anew. Returns the ids that it found.
pub(crate) async fn retry(
    client: &Client,
    component: &str,
    ids: Option<&[i64]>,
) -> Result<Vec<i64>> {
    let change = "UPDATE txhost.jobs SET state = 'waiting', attempts = 0, run_at = now()";
    let retried = change_dead(client, change, component, ids).await?;
    client.batch_execute(&format!("NOTIFY {CHANNEL}")).await?;
    Ok(retried)
}

/// As `retry`, but removes them.
pub(crate) async fn discard(
    client: &Client,
    component: &str,
    ids: Option<&[i64]>,
) -> Result<Vec<i64>> {
    change_dead(client, "DELETE FROM txhost.jobs", component, ids).await
}

async fn change_dead(
    client: &Client,
    change: &str,
    component: &str,
    ids: Option<&[i64]>,
) -> Result<Vec<i64>> {
    let sql = format!(
        "{change} WHERE component = $1 AND state = 'dead' AND ($2 IS NULL OR id = ANY ($2)) RETURNING id"
    );
    let rows =
        client.query_typed(&sql, &[(&component, Type::TEXT), (&ids, Type::INT8_ARRAY)]).await?;
    rows.iter().map(|row| Ok(row.try_get(0)?)).collect()
}
