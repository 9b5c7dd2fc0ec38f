//! The loop that does what the rules ask: the only part of a session that waits.

use std::future::poll_fn;
use std::sync::Arc;
use std::task::Poll;
use std::time::{Duration, Instant};

use futures_util::future::OptionFuture;
use txhost_pg::cluster::{Database, Lease, PooledConnection, Position, Role};
use txhost_pg::wire::{Allowance, Exchange, StepFailure};

use crate::call::{Answer, Call, ConnectionFate};
use crate::handle::{QueuedCall, Shared};
use crate::interrupt::run_exchange;
use crate::rules::{Batch, ConnectionState, Next, Rules};
use crate::timeline::Timeline;
use crate::{Error, Reason, Summary};

const LOOK_OUT_INTERVAL: Duration = Duration::from_millis(500);

pub(crate) struct Driver {
    shared: Arc<Shared>,
    database: Arc<Database>,
    role: Role,
    rules: Rules,
    lease: Option<Lease>,
    timeline: Timeline,
}

impl Driver {
    pub fn new(shared: Arc<Shared>, database: Arc<Database>, role: Role, rules: Rules) -> Self {
        let timeline = Timeline::new(shared.scope.journal.clone());
        Self { shared, database, role, rules, lease: None, timeline }
    }

    /// Answers the session's calls in order, and then rolls back whatever is left.
    pub async fn run(mut self) {
        let shared = self.shared.clone();
        let (flow, mut busy) = (&shared.scope.deadline, None);
        let mut look_out = None;
        loop {
            let has_lease = self.lease.is_some();
            let queued = poll_fn(|cx| match shared.inbox.lock().poll_next(cx) {
                // A stream can last for hours, so it has a connection only for each transaction.
                Poll::Pending if has_lease && busy.is_none() && flow.has_begun() => {
                    if self.rules.can_spare_connection() {
                        return Poll::Ready(Some(QueuedCall::unanswered(Call::Close(
                            ConnectionFate::Release,
                        ))));
                    }
                    // One that it must keep counts as a transaction once others wait for it.
                    let look_out =
                        look_out.get_or_insert_with(|| tokio::time::interval(LOOK_OUT_INTERVAL));
                    while busy.is_none() && look_out.poll_tick(cx).is_ready() {
                        look_out.reset();
                        busy = shared.scope.keeps_others_waiting().then(|| flow.hold_up());
                    }
                    Poll::Pending
                }
                polled => polled,
            })
            .await;
            let is_end = queued.is_none();
            let (call, reply) = queued
                .map_or((Call::Rollback(ConnectionFate::Release), None), |queued| {
                    (queued.call, queued.reply)
                });
            if is_end && self.lease.is_none() {
                return;
            }
            let is_last = matches!(call, Call::Finish { .. });
            busy.get_or_insert_with(|| flow.hold_up());
            let answer = self.answer(call).await;
            if let Err(error) = &answer {
                shared.scope.effects.failed(error);
            }
            let mut inbox = shared.inbox.lock();
            inbox.summary =
                Summary { statements: self.timeline.statements, ..self.rules.summary() };
            busy.take_if(|_| !inbox.summary.in_transaction);
            if is_last {
                inbox.abort();
            }
            if let Some(reply) = reply {
                let _ = reply.send(answer);
            }
        }
    }

    async fn answer(&mut self, call: Call) -> Answer {
        self.rules.start(call, self.database.has_replicas());
        loop {
            let is_aborted = self.shared.inbox.lock().is_aborted;
            match self.rules.next(is_aborted) {
                Next::Answer(answer) => return answer,
                Next::Exchange(batch) => self.exchange(batch).await,
                Next::Borrow(position) => {
                    let connection = self.borrow(position).await;
                    self.rules.borrowed(connection);
                }
                Next::Reach { position, waits } => {
                    let patience =
                        if waits { self.database.settings.acquire_timeout } else { Duration::ZERO };
                    let reaching = self
                        .lease
                        .as_ref()
                        .map(|lease| self.database.reaches(lease, position, patience));
                    let reaching = Box::pin(OptionFuture::from(reaching));
                    self.rules.reached(
                        unless_aborted(&self.shared, reaching).await.flatten() == Some(true),
                    );
                }
                Next::Release { last_borrower, forgets_statements } => {
                    if let Some(mut lease) = self.lease.take() {
                        if forgets_statements {
                            lease.wire.forget_statements();
                        }
                        lease.release(last_borrower);
                    }
                }
                Next::Close => self.lease = None,
            }
        }
    }

    async fn borrow(&mut self, position: Position) -> Result<ConnectionState, Error> {
        let Self { shared, database, .. } = &*self;
        let leasing = Box::pin(database.lease(self.role, position, &shared.scope.holder));
        let lease = unless_aborted(shared, leasing).await.ok_or_else(Error::abandoned)?.map_err(|cause| {
            tracing::warn!(database = %database.name, "{cause}");
            let name = &database.name;
            let message = format!("no connection to the database {name} could be had; the host's log has the cause");
            Error::new(Reason::NoConnection, message)
        })?;
        let mut connection = ConnectionState::new(
            lease.last_borrower.clone(),
            lease.is_reused(),
            lease.login_settings.clone(),
        );
        connection.capabilities = lease.capabilities;
        self.lease = Some(lease);
        Ok(connection)
    }

    async fn exchange(&mut self, batch: Batch) {
        // A send wakes the server, which can take this core and its caches. So first the other requests that
        // are ready do their computing.
        tokio::task::yield_now().await;
        let (scope, started) = (&self.shared.scope, Instant::now());
        let Some(lease) = &mut self.lease else {
            return self.rules.replied(batch, Default::default(), false);
        };
        let PooledConnection { wire, canceller, .. } = &mut **lease;
        let allowance = Allowance {
            params: Some(scope.budgets.params.open()),
            rows: Some(scope.budgets.results.open()),
            as_text: scope.as_text(),
        };
        let mut exchange = Exchange::new(wire, &batch.steps, allowance);
        let commit_timeout = self.database.settings.commit_timeout;
        let cancelled =
            run_exchange(&mut exchange, &batch, &self.shared, canceller, commit_timeout).await;
        let mut replies = exchange.finish();
        if let Some(StepFailure::Lost { last_error, cause }) = &replies.failure {
            let cause = last_error.as_ref().map_or(cause.as_str(), |last_error| last_error.text());
            tracing::warn!(database = %self.database.name, cause, "a connection was lost");
            // The server notices a broken socket only when it next writes to it.
            if last_error.is_none() && replies.sent > 0 && batch.commit.is_none() {
                Box::pin(canceller.cancel()).await;
            }
        }
        if let Some(recorder) = &scope.grants.recorder
            && scope.grants.databases.first().is_some_and(|home| Arc::ptr_eq(home, &self.database))
        {
            recorder.note(&batch, &replies, self.rules.schema());
        }
        let was_open = self.rules.is_on_server();
        self.timeline.record(
            &batch,
            &replies,
            started,
            was_open,
            (&self.database.name, lease.node.endpoint()),
        );
        if !replies.notices.is_empty() || replies.notices_dropped > 0 {
            let mut inbox = self.shared.inbox.lock();
            inbox.notices_dropped += replies.notices_dropped;
            for (_, notice) in &replies.notices {
                match scope.budgets.notices.take(notice.size()) {
                    Some(charge) => inbox.notices.push((notice.clone(), charge)),
                    None => inbox.notices_dropped += 1,
                }
            }
        }
        if let Some(StepFailure::Error(error) | StepFailure::Stale(error)) = &mut replies.failure {
            *error = error.fitted_to(Some(&scope.budgets.results));
        }
        self.rules.replied(batch, replies, cancelled);
    }
}

async fn unless_aborted<T>(
    shared: &Shared,
    mut work: impl Future<Output = T> + Unpin,
) -> Option<T> {
    tokio::select! {
        biased;
        done = &mut work => Some(done),
        () = poll_fn(|cx| shared.inbox.lock().poll_aborted(cx)) => None,
    }
}
