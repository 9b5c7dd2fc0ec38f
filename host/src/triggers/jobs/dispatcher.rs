//! Claims the due jobs of one database, and runs as many as there is room for.

use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;
use std::time::{Duration, SystemTime};

use anyhow::Result;
use tokio::task::{self, JoinError, JoinSet};
use tokio::time::timeout;
use txhost_pg::cluster::{Database, ListenConnection};
use txhost_store::queue::{self, Job, JobFailure, Worker};

use super::maintenance::{self, Maintenance};
use super::trigger;
use crate::invocation::{Component, Host, WarnOnce};

const ROUND_TIMEOUT: Duration = Duration::from_secs(10);
/// Another worker may be claiming a job that looks due, so polling again at once would spin.
const MIN_PAUSE: Duration = Duration::from_millis(10);

type JobEnd = Option<FailedJob>;

struct FailedJob {
    job: Job,
    setback: JobFailure,
    component: Arc<str>,
    /// How often the `ListenConnection` had connected when the job was claimed.
    connect_count: u64,
}

/// One host's job worker for one database.
struct Dispatcher {
    host: Arc<Host>,
    worker: Worker,
    connection: ListenConnection,
    maintenance: Maintenance,
    running: JoinSet<JobEnd>,
    /// The job that each running task has.
    job_ids: HashMap<task::Id, i64>,
    /// Failures not yet written to the queue. Their jobs stay claimed until then.
    setbacks: Vec<FailedJob>,
    /// The due time up to which each component's backlog is claimed. Maintenance resets it.
    due_from: BTreeMap<Arc<str>, SystemTime>,
    /// Which component claims first, so that none starves the others.
    turn: usize,
}

/// Works until the host drains and its running jobs have ended.
pub(crate) async fn dispatch(host: Arc<Host>, database: &str) {
    let mut dispatcher = Dispatcher {
        host: host.clone(),
        worker: Worker::with_random_id(),
        connection: ListenConnection::new("jobs", queue::CHANNEL),
        maintenance: Maintenance::default(),
        running: JoinSet::new(),
        job_ids: HashMap::new(),
        setbacks: Vec::new(),
        due_from: BTreeMap::new(),
        turn: 0,
    };
    let mut warning = WarnOnce::default();
    loop {
        let draining = host.draining.is_cancelled();
        let is_idle = dispatcher.running.is_empty() && dispatcher.setbacks.is_empty();
        let give_up = async {
            host.draining.cancelled().await;
            tokio::time::sleep(maintenance::INTERVAL).await;
        };
        let round = tokio::select! {
            biased;
            // Another host rescues any job that this round was claiming.
            () = give_up, if is_idle => return,
            round = timeout(ROUND_TIMEOUT, dispatcher.round(database, draining)) => round,
        };
        let round = round
            .inspect_err(|_| dispatcher.connection.disconnect())
            .map_err(anyhow::Error::from)
            .flatten();
        let pause = *round.as_ref().unwrap_or(&maintenance::INTERVAL);
        warning.warn_if_new(database, "no jobs can be run", round.map(drop));
        if draining && dispatcher.running.is_empty() {
            return;
        }
        tokio::select! {
            _ = dispatcher.connection.notified(pause) => {}
            () = host.draining.cancelled(), if !draining => {}
            Some(ended) = dispatcher.running.join_next_with_id() => dispatcher.note_end(ended),
        }
        while let Some(ended) = dispatcher.running.try_join_next_with_id() {
            dispatcher.note_end(ended);
        }
    }
}

impl Dispatcher {
    fn note_end(&mut self, ended: Result<(task::Id, JobEnd), JoinError>) {
        let (task, setback) = ended.unwrap_or_else(|error| (error.id(), None));
        self.job_ids.remove(&task);
        self.setbacks.extend(setback);
    }

    /// The database, its components that have jobs, and how many jobs may run at once. `None` if
    /// there is nothing to do.
    fn assignment(&self, database: &str) -> Option<(Arc<Database>, Vec<Arc<Component>>, usize)> {
        let loaded = self.host.loaded.load();
        let first_database = loaded.databases.get(database)?.clone();
        let mut components: Vec<_> = loaded.components_stored_in(database).cloned().collect();
        components.retain(|component| !component.grants.jobs.is_empty());
        let slots =
            first_database.settings.job_workers().min(loaded.config.max_concurrent.div_ceil(2));
        let has_work = (slots > 0 && !components.is_empty())
            || !self.running.is_empty()
            || !self.setbacks.is_empty();
        has_work.then_some((first_database, components, slots))
    }

    /// Records failures, does maintenance and claims jobs. Returns the pause until the next round.
    async fn round(&mut self, database: &str, draining: bool) -> Result<Duration> {
        let Some((first_database, mut components, slots)) = self.assignment(database) else {
            self.connection.disconnect();
            return Ok(maintenance::INTERVAL);
        };
        let (link, connect_count) = self.connection.connect_counted(&first_database).await?;
        let client = &link.client;
        while let Some(failed) = self.setbacks.last() {
            // The database has been out of reach since the claim, so the job may not be to blame.
            let setback = if failed.connect_count == connect_count {
                &failed.setback
            } else {
                &JobFailure::Returned
            };
            self.worker.record_failure(client, &failed.job, setback).await?;
            if let JobFailure::Dead { error } = setback {
                let FailedJob { component, job, .. } = failed;
                tracing::error!(
                    %component, job = job.name, id = job.id, cause = error,
                    "the job is dead; see `txhost jobs`",
                );
            }
            self.setbacks.pop();
        }
        if self.maintenance.due_in().is_zero() {
            let running: Vec<_> = self.job_ids.values().copied().collect();
            self.maintenance.perform(client, self.worker, &components, &running).await?;
            self.due_from.clear();
        }
        let mut pause = self.maintenance.due_in();
        self.turn = (self.turn + 1) % components.len().max(1);
        components.rotate_left(self.turn);
        for component in components {
            let free_slots = slots.saturating_sub(self.running.len());
            if draining || free_slots == 0 {
                break;
            }
            let due_from = self.due_from.remove(&component.name).unwrap_or(SystemTime::UNIX_EPOCH);
            let wanted = trigger::wanted(&component, free_slots, due_from);
            link.accept_messages_of(wanted.max_row_bytes());
            let jobs = self.worker.claim(client, &wanted).await?;
            let latest =
                jobs.iter().map(|job| job.run_at).max().filter(|_| jobs.len() == free_slots);
            for mut job in jobs {
                job.follows_store = self.maintenance.store.filter(|_| component.config.two_phase);
                let id = job.id;
                let (host, component) = (self.host.clone(), component.clone());
                let task =
                    self.running.spawn(work(host, component, job, self.worker, connect_count));
                self.job_ids.insert(task.id(), id);
            }
            if let Some(latest) = latest {
                self.due_from.insert(component.name.clone(), latest);
            } else if let Some(next) = queue::next_due(client, &component.name).await? {
                pause = pause.min(next);
            }
        }
        Ok(pause.max(MIN_PAUSE))
    }
}

async fn work(
    host: Arc<Host>,
    component: Arc<Component>,
    mut job: Job,
    worker: Worker,
    connect_count: u64,
) -> JobEnd {
    let failure = trigger::run(&host, &component, &job, Some(worker)).await.err()?;
    let setback = trigger::setback(&job, &failure, &component.config);
    job.payload = None;
    Some(FailedJob { job, setback, component: component.name.clone(), connect_count })
}
