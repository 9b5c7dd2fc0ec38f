//! Fires each time of a schedule once, whichever hosts run and however it is edited.
//!
//! A row says up to when one expression has been followed. The row with none says when the job last fired.

use std::time::SystemTime;

use anyhow::Result;
use tokio_postgres::Client;
use tokio_postgres::types::Type;

/// An expression that is new, or has come back, starts where the others have got to.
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

pub struct Due<'a> {
    pub job: &'a str,
    pub expression: &'a str,
    /// Its latest time.
    pub at: SystemTime,
    pub may_overlap: bool,
}

/// Enqueues the job if its time has come since it was last followed, and no host has done so.
pub async fn follow(client: &Client, component: &str, due: Due<'_>, now: SystemTime) -> Result<()> {
    client
        .execute_typed(
            FOLLOW,
            &[
                (&component, Type::TEXT),
                (&due.job, Type::TEXT),
                (&due.expression, Type::TEXT),
                (&due.at, Type::TIMESTAMPTZ),
                (&now, Type::TIMESTAMPTZ),
                (&due.may_overlap, Type::BOOL),
            ],
        )
        .await?;
    Ok(())
}
