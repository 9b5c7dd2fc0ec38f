//! Runs a guest and applies the commit rule, for every kind of trigger.

use std::pin::{Pin, pin};
use std::sync::Arc;
use std::time::Duration;

use futures_util::FutureExt;
use futures_util::future::FusedFuture;
use http::HeaderMap;
use tokio::sync::SemaphorePermit;
use txhost_pg::text::start_of;
use txhost_session::{Context, Detail, Journal, Positions, Reason, Scope, StreamDeadline, Tasks};

use super::pacer::Turn;
use super::{Code, Component, Failure, Handled, Host, Trigger, Verdict, replay};
use crate::observe::{InvocationReport, Outcome, Subject, Trace};
use crate::runtime::{Guest, Placed, Wish};

/// How long an answer waits for rollbacks, so that a client's retry meets none of the old locks.
const ROLLBACK_TIMEOUT: Duration = Duration::from_millis(500);

/// One request or job, from its arrival to the report of its end, across all of its attempts.
pub(crate) struct Invocation {
    pub component: Arc<Component>,
    pub tenant: Option<Arc<str>>,
    pub journal: Arc<Journal>,
    pub positions: Arc<Positions>,
    deadline: Arc<StreamDeadline>,
    trace: Option<Trace>,
}

impl Invocation {
    /// `headers` are a request's, and may name its trace. The journal records at least `detail`.
    pub fn new(
        host: &Host,
        component: Arc<Component>,
        id: Arc<str>,
        headers: Option<&HeaderMap>,
        detail: Detail,
    ) -> Self {
        let trace = match &host.observers.tracer {
            Some(tracer) => Some(tracer.start(headers)),
            None => headers.and_then(Trace::inherited),
        };
        let detail = host.observers.detail(trace.as_ref()).max(detail);
        let warnings = host.loaded.load().config.log.warnings;
        let journal = Journal::new(id, component.name.clone(), warnings, detail);
        let (positions, deadline) = (Arc::default(), Arc::default());
        Self { component, tenant: None, journal, positions, deadline, trace }
    }

    /// Tells the log and the other observers how the invocation ended.
    pub fn report(&self, host: &Host, subject: Subject<'_>, ending: Result<Verdict, &Failure>) {
        let (outcome, reason) = match ending.map_err(|failure| failure.code) {
            Ok(Verdict::Success) => (Outcome::Committed, None),
            Ok(Verdict::Repeat) => (Outcome::Repeated, None),
            Ok(Verdict::Refusal | Verdict::Fault) => (Outcome::RolledBack, Some("status")),
            Err(code @ Code::CommitUnknown) => (Outcome::Unknown, Some(code.name())),
            Err(code @ Code::CommitPartial) => (Outcome::Partial, Some(code.name())),
            Err(code) if self.journal.attempts() == 0 => (Outcome::Refused, Some(code.name())),
            Err(code) => (Outcome::RolledBack, Some(code.name())),
        };
        let version = self.component.release.as_ref().map_or("none", |release| &release.label);
        let cause = ending.err().map(|failure| start_of(&failure.cause, 2000));
        let report = InvocationReport { subject, version, outcome, reason, cause };
        let log = &host.loaded.load().config.log;
        host.observers.report(&report, &self.journal, self.trace.as_ref(), log);
    }

    /// Runs the handler, commits or rolls back by its verdict, and replays after a transient error.
    /// `caller_gone` resolves when nobody waits for the answer any more.
    pub async fn run<T: Trigger>(
        &self,
        host: &Host,
        trigger: &mut T,
        caller_gone: impl Future<Output = ()>,
    ) -> Result<Handled<T::Output>, Failure> {
        let timeout = self.component.config.timeout;
        let mut caller_gone =
            pin!(caller_gone.map(|()| Failure::new(Code::ClientGone, "the client went away")));
        let (_permit, mut turn, mut placed) = tokio::select! {
            biased;
            gone = &mut caller_gone => return Err(gone),
            admitted = self.admit(host) => admitted?,
        };

        let interruption = async {
            let stream_timeout = self.component.config.stream_timeout;
            tokio::select! {
                biased;
                gone = caller_gone => gone,
                limit = self.deadline.passed(timeout, stream_timeout) => {
                    Failure::new(Code::Timeout, format_args!("the deadline of {limit:?} passed"))
                }
                () = host.stopping.cancelled() => {
                    Failure::new(Code::ShuttingDown, "the shutdown's grace period ended")
                }
            }
        };
        let mut interruption = pin!(interruption.fuse());
        loop {
            let attempts = self.journal.begin_attempt();
            let has_retries = attempts as usize <= self.component.config.retries;
            let scope = Scope::new(
                self.component.grants.clone(),
                self.tenant.clone(),
                self.journal.clone(),
                self.positions.clone(),
                self.deadline.clone(),
            );
            let mut tasks = Tasks::new(scope.clone());
            let trace = self.trace.as_ref().map(Trace::headers).unwrap_or_default();
            let guest = placed.start(Context::root(scope.clone()), trace);
            let paced = turn.take().map(|turn| (turn, guest.yields()));
            let outcome = {
                let attempt =
                    pin!(self.attempt(host, guest, trigger, has_retries, interruption.as_mut()));
                let attempt = pin!(tasks.beside(attempt));
                match paced {
                    Some((turn, yields)) => Box::pin(turn.run(yields, attempt)).await,
                    None => attempt.await,
                }
            };
            let drained = self.drain(host, &scope, tasks).await;
            let outcome = outcome.map_err(|failure| failure.unless_in_doubt(&scope));

            let Some(cause) = scope.effects.transient().filter(|_| replay::may_replay(&outcome))
            else {
                return outcome;
            };
            if let Some(escape) = scope.effects.escape() {
                let (id, cause) = (&self.journal.id, cause.to_string());
                tracing::info!(%id, cause, "not replayed, after {}", escape.name());
                return outcome;
            }
            // Without `drained`, a session is still at work and might yet commit, so a replay is
            // unsafe.
            if !has_retries || !drained || interruption.is_terminated() {
                return replay::final_result(outcome, cause);
            }
            drop(outcome);
            let pause = replay::back_off(attempts);
            self.journal.note_replay(cause, pause);
            let resuming = async {
                tokio::time::sleep(pause).await;
                self.place(host, true).await
            };
            placed = tokio::select! {
                biased;
                failure = &mut interruption => return Err(failure),
                placed = resuming => placed?,
            };
        }
    }

    /// Waits for all that the first attempt needs, for no longer than the timeout in all.
    async fn admit<'a>(
        &'a self,
        host: &'a Host,
    ) -> Result<(SemaphorePermit<'a>, Option<Turn<'a>>, Placed), Failure> {
        let mut awaited = "no place to run came free within the timeout";
        let admitting = async {
            let permit = host.admission.admit().await?;
            awaited = "the CPU had no time for the invocation within the timeout";
            let turn = match &self.component.pacer {
                Some(pacer) => Some(pacer.turn().await),
                None => None,
            };
            awaited = "max_memory had no room for an instance within the timeout";
            Ok((permit, turn, self.place(host, false).await?))
        };
        let admitted = tokio::time::timeout(self.component.config.timeout, admitting).await;
        admitted.unwrap_or_else(|_| Err(Failure::new(Code::Overloaded, awaited)))
    }

    /// An idle instance, or else room for a fresh one. A replay always gets a fresh instance.
    async fn place(&self, host: &Host, is_replay: bool) -> Result<Placed, Failure> {
        let not_deployed =
            || Failure::new(Code::NotDeployed, "no version of the component is loaded");
        let app = self.component.app.as_ref().ok_or_else(not_deployed)?;
        let wish = Wish { tenant: self.tenant.as_deref(), is_replay };
        Ok(match host.instances.place(app, wish) {
            Some(placed) => placed,
            None => Box::pin(host.instances.wait_for_place(app, wish)).await,
        })
    }

    async fn attempt<T: Trigger>(
        &self,
        host: &Host,
        mut guest: Box<Guest>,
        trigger: &mut T,
        has_retries: bool,
        mut interruption: Pin<&mut impl FusedFuture<Output = Failure>>,
    ) -> Result<Handled<T::Output>, Failure> {
        let scope = guest.context().scope().clone();
        let handled = tokio::select! {
            biased;
            failure = &mut interruption => Err(failure),
            handled = trigger.call(&mut guest) => handled,
        };
        let handled = handled.map_err(|failure| {
            scope.interrupt();
            let panic = guest.panic().filter(|_| failure.code == Code::GuestFailed);
            panic.map_or(failure, |panic| Failure::new(Code::GuestFailed, panic))
        })?;
        // The handler may have caught a conflict that undid a block, and still reported success.
        let may_replay = has_retries && handled.verdict == Verdict::Success;
        if let Some(cause) = scope.effects.reason_to_replay().filter(|_| may_replay) {
            return Err(Failure::of_commit(cause));
        }
        let (context, reusable) = guest.end_invocation();
        let handled = conclude(context, handled, interruption).await?;
        if let Some(guest) = reusable.filter(|_| scope.effects.transient().is_none()) {
            host.instances.put(guest, self.tenant.clone());
        }
        Ok(handled)
    }

    /// Waits up to `ROLLBACK_TIMEOUT` for every session to end, and returns whether all have.
    async fn drain(&self, host: &Host, scope: &Arc<Scope>, mut tasks: Tasks) -> bool {
        let drained = tasks.are_drained()
            || tokio::time::timeout(ROLLBACK_TIMEOUT, tasks.drain()).await.is_ok();
        if !drained {
            // A remaining session may be in a commit that the guest began and did not wait for.
            let (scope, timeout) = (scope.clone(), self.component.config.timeout);
            host.tasks.spawn(async move {
                let _ = tokio::time::timeout(timeout, tasks.drain()).await;
                scope.interrupt();
                tasks.drain().await;
            });
        }
        drained
    }
}

/// The commit rule: only a success commits. Every other return drops `context`, which rolls back.
async fn conclude<T>(
    mut context: Context,
    mut handled: Handled<T>,
    mut interruption: Pin<&mut impl Future<Output = Failure>>,
) -> Result<Handled<T>, Failure> {
    if handled.verdict != Verdict::Success {
        return Ok(handled);
    }
    if let Some(record) = handled.record.take() {
        tokio::select! {
            biased;
            failure = &mut interruption => return Err(failure),
            recorded = Box::pin(context.record(record)) => {
                recorded.map_err(|error| Failure::of_commit(&error))?
            }
        }
    }
    let mut interrupted_by = None;
    let committed = context.commit(async { interrupted_by = Some(interruption.await) }).await;
    match (committed, interrupted_by) {
        (Ok(()), _) => Ok(handled),
        (Err(error), Some(failure)) if error.reason == Reason::Abandoned => Err(failure),
        (Err(error), _) => Err(Failure::of_commit(&error)),
    }
}
