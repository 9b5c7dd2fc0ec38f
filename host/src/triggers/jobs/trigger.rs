//! Runs one job as an invocation.

use std::sync::Arc;
use std::time::{Duration, SystemTime};

use txhost_pg::text::start_of;
use txhost_session::Detail;
use txhost_store::queue::{ClaimRequest, Job, JobFailure, Worker};

use crate::config::ComponentConfig;
use crate::invocation::{Code, Component, Failure, Handled, Host, Invocation, Trigger, Verdict};
use crate::observe::Subject;
use crate::runtime::Guest;

const MAX_BACK_OFF: Duration = Duration::from_secs(3600);

struct JobTrigger<'a> {
    job: &'a Job,
    worker: Option<Worker>,
}

impl Trigger for JobTrigger<'_> {
    /// The handler's error.
    type Output = Option<String>;

    async fn call(&mut self, guest: &mut Guest) -> Result<Handled<Self::Output>, Failure> {
        let Job { name, payload, id, attempts, .. } = self.job;
        let too_large = || Failure::new(Code::JobFailed, "its payload is larger than max_payload");
        let payload = payload.as_deref().ok_or_else(too_large)?;
        if let Some(store) = self.job.follows_store {
            guest.context().scope().await_commits_of(store);
        }
        let ran = guest.run_job(name, payload, id.unsigned_abs(), attempts.unsigned_abs()).await;
        let output =
            ran.map_err(|trap| Failure::trap(&trap))?.err().map(|error| format!("{error:.2000}"));
        let verdict = if output.is_none() { Verdict::Success } else { Verdict::Fault };
        Ok(Handled { output, verdict, record: self.worker.map(|worker| worker.finish(self.job)) })
    }
}

/// Runs a job once. If `worker` has claimed the job, the job's commit also removes it from the
/// queue.
pub(crate) async fn run(
    host: &Host,
    component: &Arc<Component>,
    job: &Job,
    worker: Option<Worker>,
) -> Result<(), Failure> {
    let id = format!("job-{}-{}", job.id, job.attempts);
    let mut invocation = Invocation::new(host, component.clone(), id.into(), None, Detail::Counts);
    let running = async {
        // The guest's role can write the job's row, so the tenant there is checked against the
        // grants.
        if let Some(tenant) = &job.tenant {
            component
                .grants
                .check_schema(tenant)
                .map_err(|error| Failure::new(Code::BadTenant, error))?;
            invocation.tenant = Some(tenant.as_str().into());
        }
        if let Some(database) = component.first_database() {
            // A replica may lack the very rows that the job was enqueued with.
            invocation.positions.require_master(&database.name);
        }
        let handled =
            invocation.run(host, &mut JobTrigger { job, worker }, std::future::pending()).await?;
        handled.output.map_or(Ok(()), |error| Err(Failure::new(Code::JobFailed, error)))
    };
    let outcome = running.await;
    let name = start_of(&job.name, 128);
    invocation.report(host, Subject::Job { name }, outcome.as_ref().map(|()| Verdict::Success));
    outcome
}

/// What to claim for `component`, if there is room for `max_jobs` jobs.
pub(crate) fn wanted(
    component: &Component,
    max_jobs: usize,
    due_from: SystemTime,
) -> ClaimRequest<'_> {
    let Component { name, config, .. } = component;
    let (max_payload, limits) = (config.limits.max_payload, &config.job_limits);
    ClaimRequest { component: name, max_jobs, max_payload, limits, due_from }
}

pub(super) fn setback(job: &Job, failure: &Failure, config: &ComponentConfig) -> JobFailure {
    let error = failure.to_string();
    match failure.code {
        Code::Overloaded | Code::ShuttingDown => JobFailure::Returned,
        _ if job.attempts >= config.job_attempts => JobFailure::Dead { error },
        _ => {
            let doubled = config.job_backoff.saturating_mul(1 << (job.attempts - 1).clamp(0, 30));
            let after = doubled
                .min(MAX_BACK_OFF.max(config.job_backoff))
                .mul_f64(rand::random_range(0.75..1.0));
            JobFailure::Retry { after, error }
        }
    }
}
