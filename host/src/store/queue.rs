//! The job queue, as a worker uses it.

use std::time::{Duration, SystemTime};

use anyhow::Result;
use tokio_postgres::Client;
use tokio_postgres::types::Type;

use super::jobs::Job;
use crate::session::OwnStatement;
use crate::wire::Scalar;

/// Notified when a job has been added.
pub(crate) const CHANNEL: &str = "txhost_jobs";

/// One host's claim on jobs.
#[derive(Clone, Copy)]
pub(crate) struct Worker(i64);

/// What becomes of a job that did not commit.
pub(crate) enum Setback {
    Retry {
        after: Duration,
        error: String,
    },
    Dead {
        error: String,
    },
    /// It was not the job's doing, so the attempt does not count.
    Returned,
}

impl Worker {
    pub fn new() -> Self {
        Self(rand::random())
    }

    /// Takes up to `most` due jobs, oldest first. `due_from` skips the index entries of finished ones.
    pub async fn claim(
        self,
        client: &Client,
        component: &str,
        most: usize,
        due_from: SystemTime,
    ) -> Result<Vec<Job>> {
        let most = i32::try_from(most)?;
        let rows = client
            .query_typed(
                "SELECT * FROM txhost.claim_jobs($1, $2, $3, $4)",
                &[
                    (&component, Type::TEXT),
                    (&self.0, Type::INT8),
                    (&most, Type::INT4),
                    (&due_from, Type::TIMESTAMPTZ),
                ],
            )
            .await?;
        rows.iter().map(Job::read).collect()
    }

    /// For the job's own transaction.
    pub fn finish(self, job: &Job) -> OwnStatement {
        OwnStatement {
            sql: "SELECT txhost.finish_job($1, $2)",
            params: vec![Scalar::Int(job.id), Scalar::Int(self.0)],
        }
    }

    /// Does nothing if the job has committed after all, or has passed to another worker.
    pub async fn give_back(self, client: &Client, job: &Job, setback: &Setback) -> Result<()> {
        let (state, delay, error, attempts) = match setback {
            Setback::Retry { after, error } => ("waiting", *after, Some(error), job.attempts),
            Setback::Dead { error } => ("dead", Duration::ZERO, Some(error), job.attempts),
            Setback::Returned => ("waiting", Duration::from_millis(500), None, job.attempts - 1),
        };
        let error = error.map(|error| format!("{error:.2000}").replace('\0', "\u{fffd}"));
        let sql = "UPDATE txhost.jobs SET state = $4, run_at = clock_timestamp() + make_interval(secs => $5), \
                   last_error = coalesce($6, last_error), attempts = $7, worker = NULL \
                   WHERE id = $1 AND worker = $2 AND attempts = $3";
        client
            .execute_typed(
                sql,
                &[
                    (&job.id, Type::INT8),
                    (&self.0, Type::INT8),
                    (&job.attempts, Type::INT4),
                    (&state, Type::TEXT),
                    (&delay.as_secs_f64(), Type::FLOAT8),
                    (&error, Type::TEXT),
                    (&attempts, Type::INT4),
                ],
            )
            .await?;
        Ok(())
    }

    /// Says that this worker lives, forgets those not heard from for `lapse`, and returns the server's time.
    pub async fn beat(self, client: &Client, lapse: Duration) -> Result<SystemTime> {
        let sql = "WITH lapsed AS (DELETE FROM txhost.workers WHERE id IN (SELECT id FROM txhost.workers \
                       WHERE id <> $1 AND seen_at < now() - make_interval(secs => $2) FOR UPDATE SKIP LOCKED)) \
                   INSERT INTO txhost.workers VALUES ($1, now()) ON CONFLICT (id) DO UPDATE SET seen_at = now() \
                   RETURNING now(), set_config('synchronous_commit', 'off', true)";
        let row = client
            .query_typed_one(sql, &[(&self.0, Type::INT8), (&lapse.as_secs_f64(), Type::FLOAT8)])
            .await?;
        Ok(row.try_get(0)?)
    }

    /// Frees the jobs of forgotten workers, and this one's own beyond `held`, whose claims never reached it.
    pub async fn rescue(
        self,
        client: &Client,
        component: &str,
        held: &[i64],
        most_attempts: i32,
    ) -> Result<u64> {
        let sql = "UPDATE txhost.jobs SET state = CASE WHEN attempts < $4 THEN 'waiting' ELSE 'dead' END, \
                       worker = NULL, last_error = 'its host stopped answering' \
                   WHERE id = ANY (ARRAY(SELECT id FROM txhost.jobs WHERE state = 'running' AND component = $1 \
                       AND CASE WHEN worker = $2 THEN id <> ALL ($3) ELSE worker NOT IN (SELECT id FROM txhost.workers) END \
                       FOR UPDATE SKIP LOCKED))";
        Ok(client
            .execute_typed(
                sql,
                &[
                    (&component, Type::TEXT),
                    (&self.0, Type::INT8),
                    (&held, Type::INT8_ARRAY),
                    (&most_attempts, Type::INT4),
                ],
            )
            .await?)
    }
}

/// How long until the component's next job is due.
pub(crate) async fn next_due(client: &Client, component: &str) -> Result<Option<Duration>> {
    let sql = "SELECT extract(epoch FROM run_at - clock_timestamp())::float8 FROM txhost.jobs \
               WHERE state = 'waiting' AND component = $1 ORDER BY run_at LIMIT 1";
    let row = client.query_typed_opt(sql, &[(&component, Type::TEXT)]).await?;
    let seconds = row.map(|row| row.try_get::<_, f64>(0)).transpose()?;
    Ok(seconds.and_then(|seconds| Duration::try_from_secs_f64(seconds.max(0.0)).ok()))
}

/// Enqueues the job if no host has done so for `due`. A schedule that is new only notes the time.
pub(crate) async fn fire(
    client: &Client,
    component: &str,
    job: &str,
    expression: &str,
    due: SystemTime,
) -> Result<()> {
    let sql = "WITH noted AS (INSERT INTO txhost.schedules VALUES ($1, $2, $3, $4) ON CONFLICT DO NOTHING), \
               fired AS (UPDATE txhost.schedules SET last_due = $4 \
                   WHERE (component, name, expression) = ($1, $2, $3) AND last_due < $4 RETURNING 1) \
               SELECT txhost.enqueue_job($1, $2, 'null', 0, NULL) FROM fired";
    client
        .execute_typed(
            sql,
            &[
                (&component, Type::TEXT),
                (&job, Type::TEXT),
                (&expression, Type::TEXT),
                (&due, Type::TIMESTAMPTZ),
            ],
        )
        .await?;
    Ok(())
}
