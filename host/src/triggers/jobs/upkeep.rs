//! What a worker does each second: it shows that it lives, rescues jobs, and fires schedules.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::{Duration, Instant, SystemTime};

use anyhow::Result;
use tokio_postgres::Client;

use crate::invocation::Component;
use crate::store::format;
use crate::store::queue::{self, Worker};

pub(super) const INTERVAL: Duration = Duration::from_secs(1);
/// A worker that has been silent for this long loses its jobs.
const LAPSE: Duration = Duration::from_secs(5);

#[derive(Default)]
pub(super) struct Upkeep {
    done_at: Option<Instant>,
    /// The time that each schedule was last fired for, by component and job.
    fired: BTreeMap<(Arc<str>, String), SystemTime>,
}

impl Upkeep {
    pub fn due_in(&self) -> Duration {
        self.done_at.map_or(Duration::ZERO, |done| INTERVAL.saturating_sub(done.elapsed()))
    }

    /// `held` are the jobs that `worker` knows it has.
    pub async fn perform(
        &mut self,
        client: &Client,
        worker: Worker,
        components: &[Arc<Component>],
        held: &[i64],
    ) -> Result<()> {
        let started = Instant::now();
        format::require(client).await?;
        let now = worker.beat(client, LAPSE).await?;
        for Component { name, config, .. } in components.iter().map(Arc::as_ref) {
            let rescued = worker.rescue(client, name, held, config.job_attempts).await?;
            if rescued > 0 {
                tracing::warn!(component = %name, "took back {rescued} jobs whose host stopped answering");
            }
            for schedule in &config.schedules {
                let key = (name.clone(), schedule.job.clone());
                if let Some(due) =
                    schedule.last_due(now).filter(|due| self.fired.get(&key) != Some(due))
                {
                    queue::fire(client, name, &schedule.job, &schedule.expression, due).await?;
                    self.fired.insert(key, due);
                }
            }
        }
        self.done_at = Some(started);
        Ok(())
    }
}
