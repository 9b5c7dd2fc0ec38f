//! The job queue, as a worker uses it.

use std::time::{Duration, SystemTime};

use anyhow::Result;
use tokio_postgres::types::{ToSql, Type};
use tokio_postgres::{Client, Row};
use txhost_pg::wire::Scalar;
use txhost_session::HostStatement;
use uuid::Uuid;

use crate::Params;

/// Notified when a job has been added.
pub const CHANNEL: &str = "txhost_jobs";

/// One attempt at a job.
pub struct Job {
    pub id: i64,
    pub name: String,
    /// The payload's JSON. `None` if it is larger than the claim allowed.
    pub payload: Option<String>,
    pub tenant: Option<String>,
    pub run_at: SystemTime,
    /// How many attempts have started, including this one.
    pub attempts: i32,
    /// The job must wait for the two-phase commits that this store has decided, so as not to see
    /// half of one.
    pub follows_store: Option<Uuid>,
}

impl Job {
    fn read(row: &Row) -> Result<Self> {
        Ok(Self {
            id: row.try_get(0)?,
            name: row.try_get(1)?,
            payload: row.try_get(2)?,
            tenant: row.try_get(3)?,
            run_at: row.try_get(4)?,
            attempts: row.try_get(5)?,
            follows_store: None,
        })
    }
}

/// What a worker asks of one component's queue.
pub struct ClaimRequest<'a> {
    pub component: &'a str,
    pub max_jobs: usize,
    pub max_payload: usize,
    /// How many jobs of a name may run at once, on all hosts.
    pub limits: &'a [(String, usize)],
    /// The claim's scan starts at this time, which skips the index entries of finished jobs.
    pub due_from: SystemTime,
}

impl ClaimRequest<'_> {
    /// The longest row that a claim gives. A character can triple on its way to UTF-8.
    pub fn max_row_bytes(&self) -> usize {
        self.max_payload.saturating_mul(4).saturating_add(1 << 20)
    }
}

/// One host's identity in the queue, under which it claims jobs.
#[derive(Clone, Copy)]
pub struct Worker(i64);

/// What becomes of a job that did not commit.
pub enum JobFailure {
    Retry {
        after: Duration,
        error: String,
    },
    Dead {
        error: String,
    },
    /// The failure was not the job's fault, so the attempt does not count.
    Returned,
}

impl Worker {
    pub fn with_random_id() -> Self {
        Self(rand::random())
    }

    /// Claims due jobs, oldest first. Long values are left out or cut short, so that one oversized
    /// row cannot fail the whole claim.
    pub async fn claim(self, client: &Client, wanted: &ClaimRequest<'_>) -> Result<Vec<Job>> {
        let (max_jobs, max_payload) =
            (i32::try_from(wanted.max_jobs)?, i64::try_from(wanted.max_payload)?);
        let (names, limits): (Vec<_>, Vec<_>) =
            wanted.limits.iter().map(|(name, limit)| (name, *limit as i32)).unzip();
        let mut params: Vec<(&(dyn ToSql + Sync), Type)> = vec![
            (&max_payload, Type::INT8),
            (&wanted.component, Type::TEXT),
            (&self.0, Type::INT8),
            (&max_jobs, Type::INT4),
        ];
        let rest = if names.is_empty() {
            params.push((&wanted.due_from, Type::TIMESTAMPTZ));
            "$5"
        } else {
            params.push((&names, Type::TEXT_ARRAY));
            params.push((&limits, Type::INT4_ARRAY));
            "$5, $6"
        };
        let sql = format!(
            "SELECT id, left(name, 200), CASE WHEN octet_length(payload) <= $1 THEN payload END, left(tenant, 200), \
             greatest(run_at, 'epoch'), attempts FROM txhost.claim_jobs($2, $3, $4, {rest}) ORDER BY run_at"
        );
        client.query_typed(&sql, &params).await?.iter().map(Job::read).collect()
    }

    /// The statement that finishes the job, to be run in the job's own transaction.
    pub fn finish(self, job: &Job) -> HostStatement {
        HostStatement {
            sql: "SELECT txhost.finish_job($1, $2)",
            params: vec![Scalar::Int(job.id), Scalar::Int(self.0)],
        }
    }

    /// Records a failed attempt, unless the job has committed after all or passed to another
    /// worker.
    pub async fn record_failure(
        self,
        client: &Client,
        job: &Job,
        setback: &JobFailure,
    ) -> Result<()> {
        let (state, delay, error, attempts) = match setback {
            JobFailure::Retry { after, error } => ("waiting", *after, Some(error), job.attempts),
            JobFailure::Dead { error } => ("dead", Duration::ZERO, Some(error), job.attempts),
            JobFailure::Returned => ("waiting", Duration::from_millis(500), None, job.attempts - 1),
        };
        let error = error.map(|error| format!("{error:.2000}").replace('\0', "\u{fffd}"));
        let sql = "UPDATE txhost.jobs SET state = $4, run_at = clock_timestamp() + make_interval(secs => $5), \
                   last_error = coalesce($6, last_error), attempts = $7, worker = NULL \
                   WHERE id = $1 AND worker = $2 AND attempts = $3";
        let store = async |error: Option<String>| {
            let params: Params<'_> = &[
                (&job.id, Type::INT8),
                (&self.0, Type::INT8),
                (&job.attempts, Type::INT4),
                (&state, Type::TEXT),
                (&delay.as_secs_f64(), Type::FLOAT8),
                (&error, Type::TEXT),
                (&attempts, Type::INT4),
            ];
            client.execute_typed(sql, params).await
        };
        match store(error.clone()).await {
            // The database's encoding may lack a character of the error's text.
            Err(refusal) if refusal.code().is_some_and(|code| code.code().starts_with("22")) => {
                store(error.map(|error| error.escape_default().to_string())).await?
            }
            stored => stored?,
        };
        Ok(())
    }

    /// Records this worker's heartbeat, deletes the workers that have been silent for `lapse`, and
    /// returns the server's time.
    pub async fn heartbeat(self, client: &Client, lapse: Option<Duration>) -> Result<SystemTime> {
        let sql = "WITH lapsed AS (DELETE FROM txhost.workers WHERE id IN (SELECT id FROM txhost.workers \
                       WHERE id <> $1 AND seen_at < now() - make_interval(secs => $2) FOR UPDATE SKIP LOCKED)) \
                   INSERT INTO txhost.workers VALUES ($1, now()) ON CONFLICT (id) DO UPDATE SET seen_at = now() \
                   RETURNING now(), set_config('synchronous_commit', 'off', true)";
        let lapse = lapse.map(|lapse| lapse.as_secs_f64());
        let row =
            client.query_typed_one(sql, &[(&self.0, Type::INT8), (&lapse, Type::FLOAT8)]).await?;
        Ok(row.try_get(0)?)
    }

    /// Frees the jobs of deleted workers. Also frees this worker's jobs that are not in `held`, as
    /// the answer to their claim was lost.
    pub async fn rescue(
        self,
        client: &Client,
        component: &str,
        held: &[i64],
        max_attempts: i32,
    ) -> Result<u64> {
        let sql = "UPDATE txhost.jobs SET state = CASE WHEN attempts < $4 OR worker = $2 THEN 'waiting' ELSE 'dead' END, \
                       attempts = attempts - (worker IS NOT DISTINCT FROM $2)::int, worker = NULL, \
                       last_error = CASE WHEN worker = $2 THEN last_error ELSE 'its host stopped answering' END \
                   WHERE id = ANY (ARRAY(SELECT id FROM txhost.jobs WHERE state = 'running' AND component = $1 \
                       AND CASE WHEN worker = $2 THEN id <> ALL ($3) ELSE worker NOT IN (SELECT id FROM txhost.workers) END \
                       FOR UPDATE SKIP LOCKED))";
        let params: Params<'_> = &[
            (&component, Type::TEXT),
            (&self.0, Type::INT8),
            (&held, Type::INT8_ARRAY),
            (&max_attempts, Type::INT4),
        ];
        Ok(client.execute_typed(sql, params).await?)
    }
}

/// How long until the component's next job is due. Overdue jobs are ignored, as they are waiting
/// for a lock or a limit.
pub async fn next_due(client: &Client, component: &str) -> Result<Option<Duration>> {
    let sql = "SELECT extract(epoch FROM run_at - clock_timestamp())::float8 FROM txhost.jobs \
               WHERE state = 'waiting' AND component = $1 \
               AND run_at BETWEEN now() - interval '200 milliseconds' AND now() + interval '1 minute' ORDER BY run_at LIMIT 1";
    let row = client.query_typed_opt(sql, &[(&component, Type::TEXT)]).await?;
    let seconds = row.map(|row| row.try_get::<_, f64>(0)).transpose()?;
    Ok(seconds.and_then(|seconds| Duration::try_from_secs_f64(seconds.max(0.0)).ok()))
}
