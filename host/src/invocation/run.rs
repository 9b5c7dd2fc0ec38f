//! Runs a guest and applies the commit rule, for every kind of trigger.

use std::pin::{Pin, pin};
use std::sync::Arc;
use std::time::Duration;

use futures_util::FutureExt;
use futures_util::future::FusedFuture;
use txhost_session::{Context, HostStatement, Reason, Scope, Tasks};

use super::{Code, Component, Failure, Host, Invocation, replay};
use crate::observe::Trace;
use crate::runtime::Guest;

/// How long an answer waits for rollbacks, so that a client's retry meets none of the old locks.
const ROLLBACK_PATIENCE: Duration = Duration::from_millis(500);

/// What calls into a guest, once for each attempt.
pub(crate) trait Trigger {
    type Output;

    fn call(
        &mut self,
        guest: &mut Guest,
    ) -> impl Future<Output = Result<Handled<Self::Output>, Failure>> + Send;
}

/// A handler returned.
pub(crate) struct Handled<T> {
    pub output: T,
    pub verdict: Verdict,
    /// What the host writes in the same commit.
    pub record: Option<HostStatement>,
}

/// What a handler reported.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Verdict {
    /// A status below 400, or a job's `ok`.
    Success,
    /// A 4xx.
    Refusal,
    /// A 5xx, or a job's error.
    Fault,
    /// No handler ran, as the response was stored under the request's idempotency key.
    Repeat,
}

impl Invocation {
    /// Gives the handler's output once its transactions have ended as it reported, or else the failure.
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
        let _place = tokio::select! {
            biased;
            gone = &mut caller_gone => return Err(gone),
            place = host.admission.admit(timeout) => place?,
        };
        let interruption = async {
            tokio::select! {
                biased;
                gone = caller_gone => gone,
                limit = self.deadline.passed(timeout, self.component.config.stream_timeout) => Failure::new(Code::Timeout, format_args!("the deadline of {limit:?} passed")),
                () = host.stopping.cancelled() => Failure::new(Code::ShuttingDown, "the shutdown's grace period ended"),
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
            let (mut tasks, guest) =
                (Tasks::new(scope.clone()), self.guest(host, &scope, attempts)?);
            let outcome = tasks
                .beside(pin!(self.attempt(
                    host,
                    guest,
                    trigger,
                    has_retries,
                    interruption.as_mut()
                )))
                .await;
            let drained = self.drain(host, &scope, tasks).await;
            let outcome = outcome.map_err(|failure| failure.unless_in_doubt(&scope));

            let Some(cause) = scope.effects.transient().filter(|_| replay::is_open(&outcome))
            else {
                return outcome;
            };
            if let Some(escape) = scope.effects.escape() {
                tracing::info!(id = %self.journal.id, cause = cause.to_string(), "not replayed, after {}", escape.name());
                return outcome;
            }
            // A session that is still at work might yet commit.
            if !has_retries || !drained || interruption.is_terminated() {
                return replay::last_word(outcome, cause);
            }
            drop(outcome);
            let pause = replay::back_off(attempts);
            self.journal.note_replay(cause, pause);
            tokio::select! {
                biased;
                failure = &mut interruption => return Err(failure),
                () = tokio::time::sleep(pause) => {}
            }
        }
    }

    /// A kept instance, or else a fresh one. A replay always gets a fresh one.
    fn guest(&self, host: &Host, scope: &Arc<Scope>, attempt: u32) -> Result<Box<Guest>, Failure> {
        let Component { config, release, .. } = &*self.component;
        let not_deployed =
            || Failure::new(Code::NotDeployed, "no version of the component is loaded");
        let program = &release.as_ref().ok_or_else(not_deployed)?.program;
        let (context, trace) = (
            Context::root(scope.clone()),
            self.trace.as_ref().map(Trace::headers).unwrap_or_default(),
        );
        if config.reuse > 1
            && attempt == 1
            && let Some(mut guest) = host.kept.take(program, config, self.tenant.as_deref())
        {
            guest.serve(context, trace);
            return Ok(guest);
        }
        // Idle instances take the places of invocations that are not running.
        host.kept.keep_at_most(|| host.admission.free_places());
        Ok(Box::new(Guest::new(program.clone(), config.clone(), context, trace)))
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
        let handled = handled.inspect_err(|_| scope.interrupt()).map_err(|failure| match guest
            .panic()
        {
            Some(panic) if failure.code == Code::GuestFailed => Failure::new(failure.code, panic),
            _ => failure,
        })?;
        // The handler may have made a success of a block that a conflict undid.
        if let Some(cause) = scope
            .effects
            .reason_to_replay()
            .filter(|_| has_retries && handled.verdict == Verdict::Success)
        {
            return Err(Failure::of_commit(cause));
        }
        let (context, kept) = guest.end();
        let handled = conclude(context, handled, interruption).await?;
        if let Some(guest) = kept.filter(|_| scope.effects.transient().is_none()) {
            host.kept.keep(guest, self.tenant.clone());
        }
        Ok(handled)
    }

    /// Waits a while for every session to end, and tells whether they have.
    async fn drain(&self, host: &Host, scope: &Arc<Scope>, mut tasks: Tasks) -> bool {
        let drained = tasks.are_drained()
            || tokio::time::timeout(ROLLBACK_PATIENCE, tasks.drain()).await.is_ok();
        if !drained {
            // What is left may be a commit that the guest began and did not wait for.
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

/// The commit rule. Every way out but the commit drops `context`, which rolls it back.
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
            recorded = Box::pin(context.record(record)) => recorded.map_err(|error| Failure::of_commit(&error))?,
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
