//! Enqueues a scheduled job once for each due time, however many hosts run and however the schedule
//! is edited.
//!
//! A row of `txhost.schedules` says up to when one cron expression has been followed. The row with
//! an empty expression says when the job last fired.

use std::time::SystemTime;

use anyhow::Result;
use tokio_postgres::Client;
use tokio_postgres::types::Type;

use crate::Params;

/// An expression that is new, or has come back, starts where the job's other expressions ended.
const FOLLOW: &str = "
    WITH own AS (SELECT last_due FROM txhost.schedules WHERE (component, name, expression) = ($1, $2, $3) FOR UPDATE),
    others AS (SELECT max(last_due) FROM txhost.schedules WHERE (component, name) = ($1, $2) AND expression NOT IN ($3, '')),
    start AS (SELECT CASE WHEN (TABLE own) >= (TABLE others) - interval '3 seconds' THEN (TABLE own)
        ELSE coalesce((TABLE others), (TABLE own), $5) END),
    followed AS (INSERT INTO txhost.schedules AS s VALUES ($1, $2, $3, $5)
        ON CONFLICT (component, name, expression) DO UPDATE SET last_due = greatest(s.last_due, $5)),
    fired AS (INSERT INTO txhost.schedules AS s SELECT $1, $2, '', $4 WHERE $4 > (TABLE start)
        ON CONFLICT (component, name, expression) DO UPDATE SET last_due = $4 WHERE s.last_due < $4 RETURNING 1),
    unfinished AS (SELECT FROM txhost.jobs WHERE state = 'running' AND (component, name, payload) = ($1, $2, 'null') AND tenant IS NULL
        UNION ALL SELECT FROM txhost.jobs WHERE state = 'waiting' AND (component, name, payload) = ($1, $2, 'null') AND tenant IS NULL)
    SELECT set_config('synchronous_commit', 'off', true),
        (SELECT txhost.enqueue_job($1, $2, 'null', 0, NULL)::text FROM fired WHERE $6 OR NOT EXISTS (TABLE unfinished))";

/// A job's schedule, and when it was last due.
pub struct Due<'a> {
    pub job: &'a str,
    pub expression: &'a str,
    /// The latest time that `expression` has matched.
    pub at: SystemTime,
    pub may_overlap: bool,
}

/// Enqueues the job if it has come due since the last call, and no other host has enqueued it.
pub async fn follow(client: &Client, component: &str, due: Due<'_>, now: SystemTime) -> Result<()> {
    let params: Params<'_> = &[
        (&component, Type::TEXT),
        (&due.job, Type::TEXT),
        (&due.expression, Type::TEXT),
        (&due.at, Type::TIMESTAMPTZ),
        (&now, Type::TIMESTAMPTZ),
        (&due.may_overlap, Type::BOOL),
    ];
    client.execute_typed(FOLLOW, params).await?;
    Ok(())
}
