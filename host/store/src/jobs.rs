//! Lists, counts, retries and discards jobs, for operators.

use std::time::SystemTime;

use anyhow::Result;
use serde::{Serialize, Serializer};
use tokio_postgres::types::Type;
use tokio_postgres::{Client, Row};

use crate::Params;
use crate::queue::CHANNEL;

/// The statuses that operators see. A job with one of the first three is waiting.
pub const STATUSES: [&str; 5] = ["due", "delayed", "blocked", "running", "dead"];
const STATUS: &str =
    "CASE WHEN state <> 'waiting' THEN state WHEN run_at <= now() THEN 'due' ELSE 'delayed' END";

/// A job, as `list` shows it.
#[derive(Clone, Serialize)]
pub struct ListedJob {
    pub id: i64,
    pub name: String,
    /// The payload's JSON, which may be cut short.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub payload: Option<String>,
    pub tenant: Option<String>,
    /// `waiting`, `running` or `dead`.
    pub state: String,
    /// One of `STATUSES`.
    pub status: String,
    #[serde(serialize_with = "rfc3339")]
    pub run_at: SystemTime,
    /// How many attempts have started, including a running one.
    pub attempts: i32,
    pub last_error: Option<String>,
    pub unique_key: Option<String>,
    pub serial_key: Option<String>,
}

fn rfc3339<S: Serializer>(time: &SystemTime, serializer: S) -> Result<S::Ok, S::Error> {
    serializer.collect_str(&txhost_pg::text::timestamp(*time))
}

impl ListedJob {
    fn read(row: &Row) -> Result<Self> {
        Ok(Self {
            id: row.try_get("id")?,
            name: row.try_get("name")?,
            payload: row.try_get("payload")?,
            tenant: row.try_get("tenant")?,
            state: row.try_get::<_, &str>("state")?.replace("blocked", "waiting"),
            status: row.try_get("status")?,
            run_at: row.try_get("run_at")?,
            attempts: row.try_get("attempts")?,
            last_error: row.try_get("last_error")?,
            unique_key: row.try_get("unique_key")?,
            serial_key: row.try_get("serial_key")?,
        })
    }
}

/// How many of a component's jobs have each status.
#[derive(Clone, Copy, Default, Serialize)]
pub struct Counts {
    pub due: i64,
    pub delayed: i64,
    pub blocked: i64,
    pub running: i64,
    pub dead: i64,
}

impl Counts {
    pub fn by_status(self) -> impl Iterator<Item = (&'static str, i64)> {
        STATUSES.into_iter().zip([self.due, self.delayed, self.blocked, self.running, self.dead])
    }
}

pub async fn count(client: &Client, component: &str) -> Result<Counts> {
    let counts = STATUSES.map(|status| format!("count(*) FILTER (WHERE status = '{status}')"));
    let sql = format!(
        "SELECT {} FROM (SELECT {STATUS} AS status FROM txhost.jobs WHERE component = $1) jobs",
        counts.join(", ")
    );
    let row = client.query_typed_one(&sql, &[(&component, Type::TEXT)]).await?;
    Ok(Counts {
        due: row.try_get(0)?,
        delayed: row.try_get(1)?,
        blocked: row.try_get(2)?,
        running: row.try_get(3)?,
        dead: row.try_get(4)?,
    })
}

/// The oldest `limit` jobs with one of `statuses`, with up to `payload_length` characters of each
/// payload.
pub async fn list(
    client: &Client,
    component: &str,
    statuses: &[&str],
    limit: i64,
    payload_length: Option<i32>,
) -> Result<Vec<ListedJob>> {
    // Format 1 has no key columns. There, their names resolve to the NULLs of `absent`.
    let sql = format!(
        "SELECT jobs.* FROM (SELECT NULL AS unique_key, NULL AS serial_key) absent, LATERAL (\
             SELECT id, name, left(payload, $4) AS payload, tenant, state, {STATUS} AS status, \
                 least(greatest(run_at, 'epoch'), '9999-01-01') AS run_at, attempts, last_error, unique_key, serial_key \
             FROM txhost.jobs WHERE component = $1 AND {STATUS} = ANY ($2) ORDER BY id LIMIT $3) jobs ORDER BY id"
    );
    let params: Params<'_> = &[
        (&component, Type::TEXT),
        (&statuses, Type::TEXT_ARRAY),
        (&limit, Type::INT8),
        (&payload_length, Type::INT4),
    ];
    let rows = client.query_typed(&sql, params).await?;
    rows.iter().map(ListedJob::read).collect()
}

/// Which of a component's jobs to change.
#[derive(Clone, Copy)]
pub struct JobFilter<'a> {
    pub component: &'a str,
    pub statuses: &'a [&'a str],
    pub ids: Option<&'a [i64]>,
    pub name: Option<&'a str>,
}

/// How many jobs were changed, and their ids if the jobs were chosen by id.
pub struct Changed {
    pub count: i64,
    pub ids: Vec<i64>,
}

/// Makes the chosen jobs due now, with no attempts counted.
pub async fn retry(client: &Client, choice: JobFilter<'_>) -> Result<Changed> {
    change(client, "UPDATE txhost.jobs SET state = 'waiting', attempts = 0, run_at = now()", choice)
        .await
}

pub async fn discard(client: &Client, choice: JobFilter<'_>) -> Result<Changed> {
    change(client, "DELETE FROM txhost.jobs", choice).await
}

async fn change(client: &Client, change: &str, choice: JobFilter<'_>) -> Result<Changed> {
    let sql = format!(
        "WITH changed AS ({change} WHERE component = $1 AND {STATUS} = ANY ($2) \
             AND ($3 IS NULL OR id = ANY ($3)) AND ($4 IS NULL OR name = $4) RETURNING id) \
         SELECT count(*), coalesce(array_agg(id) FILTER (WHERE $3 IS NOT NULL), '{{}}') FROM changed"
    );
    let params: Params<'_> = &[
        (&choice.component, Type::TEXT),
        (&choice.statuses, Type::TEXT_ARRAY),
        (&choice.ids, Type::INT8_ARRAY),
        (&choice.name, Type::TEXT),
    ];
    let row = client.query_typed_one(&sql, params).await?;
    client.batch_execute(&format!("NOTIFY {CHANNEL}")).await?;
    Ok(Changed { count: row.try_get(0)?, ids: row.try_get(1)? })
}
