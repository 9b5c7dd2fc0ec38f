//! What a worker does each second: it sends a heartbeat, rescues jobs, and fires schedules.

use std::sync::Arc;
use std::time::{Duration, Instant, SystemTime};

use anyhow::Result;
use tokio_postgres::Client;
use txhost_store::queue::Worker;
use txhost_store::schedules::{self, Due};
use txhost_store::{format, prepared};
use uuid::Uuid;

use crate::invocation::Component;

pub(super) const INTERVAL: Duration = Duration::from_secs(1);
/// A worker that has been silent for this long loses its jobs.
const HEARTBEAT_TIMEOUT: Duration = Duration::from_secs(5);

/// The state of a worker's periodic tasks.
#[derive(Default)]
pub(super) struct Maintenance {
    done_at: Option<Instant>,
    /// Since when this worker has reached the database without a break.
    steady_since: Option<Instant>,
    /// The id of this database's `txhost` schema, if a component here uses two-phase commits.
    pub store: Option<Uuid>,
}

impl Maintenance {
    pub fn due_in(&self) -> Duration {
        self.done_at.map_or(Duration::ZERO, |done| INTERVAL.saturating_sub(done.elapsed()))
    }

    /// `running` holds the ids of the jobs that `worker` is running.
    pub async fn perform(
        &mut self,
        client: &Client,
        worker: Worker,
        components: &[Arc<Component>],
        running: &[i64],
    ) -> Result<()> {
        let started = Instant::now();
        let format = format::require(client).await?;
        if components.iter().any(|component| !component.config.job_limits.is_empty()) {
            format.require_latest("job_limits")?;
        }
        let has_two_phases = components.iter().any(|component| component.config.two_phase);
        self.store = None;
        if has_two_phases && format.is_latest() {
            self.store = Some(prepared::store_id(client).await?.0);
        }
        let is_steady = self.done_at.is_some_and(|done| done.elapsed() < HEARTBEAT_TIMEOUT / 2);
        let steady_since = self.steady_since.filter(|_| is_steady).unwrap_or_else(Instant::now);
        self.steady_since = Some(steady_since);
        // After an outage every worker looks silent, so the others get a full timeout to return.
        let now = worker
            .heartbeat(
                client,
                (steady_since.elapsed() >= HEARTBEAT_TIMEOUT).then_some(HEARTBEAT_TIMEOUT),
            )
            .await?;
        for Component { name, config, .. } in components.iter().map(Arc::as_ref) {
            let rescued = worker.rescue(client, name, running, config.job_attempts).await?;
            if rescued > 0 {
                tracing::warn!(
                    component = %name,
                    "took back {rescued} jobs whose host stopped answering",
                );
            }
            for schedule in &config.schedules {
                let at = schedule.last_due(now).unwrap_or(SystemTime::UNIX_EPOCH);
                let (job, expression) = (&schedule.job, &schedule.expression_with_zone());
                let due = Due { job, expression, at, may_overlap: schedule.overlap };
                schedules::follow(client, name, due, now).await?;
            }
        }
        self.done_at = Some(started);
        Ok(())
    }
}
