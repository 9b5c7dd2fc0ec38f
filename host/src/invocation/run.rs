//! Runs a guest and applies the commit rule, for every kind of trigger.

use std::pin::{Pin, pin};
use std::sync::Arc;
use std::time::Duration;

use futures_util::FutureExt;
use futures_util::future::FusedFuture;

use super::{Code, Component, Failure, Host};
use crate::runtime::Guest;
use crate::session::{Context, Journal, Positions, Reason, Scope};

/// How long an answer waits for rollbacks, so that a client's retry meets none of the old locks.
const ROLLBACK_PATIENCE: Duration = Duration::from_millis(500);

/// What calls into a guest.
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
    /// It reported success: a status below 400, or a job's `ok`.
    pub succeeded: bool,
}

pub(crate) struct Invocation {
    pub id: Arc<str>,
    pub component: Arc<Component>,
    pub tenant: Option<Arc<str>>,
    pub journal: Arc<Journal>,
    pub positions: Arc<Positions>,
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
                () = tokio::time::sleep(timeout) => Failure::new(Code::Timeout, format_args!("the deadline of {timeout:?} passed")),
                () = host.stopping.cancelled() => Failure::new(Code::ShuttingDown, "the shutdown's grace period ended"),
            }
        };
        let mut interruption = pin!(interruption.fuse());

        let scope = Scope::new(
            self.component.grants.clone(),
            self.tenant.clone(),
            self.journal.clone(),
            self.positions.clone(),
        );
        let outcome = self.attempt(&scope, trigger, interruption.as_mut()).await;
        if !scope.is_drained() {
            let (patient, scope) =
                (tokio::time::timeout(ROLLBACK_PATIENCE, scope.drained()).await.is_ok(), scope);
            if !patient {
                // What is left may be a commit that the guest began and did not wait for.
                host.tasks.spawn(async move {
                    let _ = tokio::time::timeout(timeout, scope.drained()).await;
                    scope.interrupt();
                    scope.drained().await;
                });
            }
        }
        outcome
    }

    async fn attempt<T: Trigger>(
        &self,
        scope: &Arc<Scope>,
        trigger: &mut T,
        mut interruption: Pin<&mut impl FusedFuture<Output = Failure>>,
    ) -> Result<Handled<T::Output>, Failure> {
        let Component { name, config, program, .. } = &*self.component;
        let mut guest = Guest::new(
            program.clone(),
            name.clone(),
            config.clone(),
            self.id.clone(),
            Context::root(scope.clone()),
        );
        let handled = tokio::select! {
            biased;
            failure = &mut interruption => Err(failure),
            handled = trigger.call(&mut guest) => handled,
        };
        if handled.is_err() {
            scope.interrupt();
        }
        conclude(guest.into_context(), handled, interruption).await
    }
}

/// The commit rule. Every way out but the commit drops `context`, which rolls it back.
async fn conclude<T>(
    context: Context,
    handled: Result<Handled<T>, Failure>,
    interruption: impl Future<Output = Failure>,
) -> Result<Handled<T>, Failure> {
    let handled = handled?;
    if !handled.succeeded {
        return Ok(handled);
    }
    let mut interrupted_by = None;
    let committed = context.commit(async { interrupted_by = Some(interruption.await) }).await;
    match (committed, interrupted_by) {
        (Ok(()), _) => Ok(handled),
        (Err(error), Some(failure)) if error.reason == Reason::Abandoned => Err(failure),
        (Err(error), _) => Err(Failure::of_commit(&error)),
    }
}
