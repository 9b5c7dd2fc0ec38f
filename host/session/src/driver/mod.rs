//! The loop that does what the rules ask: the only part of a session that waits.

mod interrupt;
mod stream_policy;

use std::future::poll_fn;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::task::{Context, Poll};
use std::time::{Duration, Instant};

use futures_util::future::OptionFuture;
use parking_lot::Mutex;
use txhost_pg::cluster::{Database, Lease, PooledConnection, Position, Role};
use txhost_pg::wire::{Allowance, Exchange, StepFailure};

use self::interrupt::{cancel_orphan, run_exchange};
use self::stream_policy::StreamPolicy;
use crate::call::{Answer, Call, ConnectionFate, HostCall};
use crate::handle::{QueuedCall, Shared};
use crate::options::Identity;
use crate::record::{Detail, RoundTripRecorder};
use crate::rules::{Batch, Config, ConnectionState, Next, Rules, SessionEvent, SharedView};
use crate::{Error, Reason, Summary};

/// The schema and settings that a context's master session on one database has selected.
pub(crate) type SharedIdentity = Arc<Mutex<Arc<Identity>>>;

/// Runs one session. It takes calls from the inbox, does the I/O that the [`Rules`] ask for, and
/// carries facts between the rules and the invocation's other sessions.
pub(crate) struct Driver {
    shared: Arc<Shared>,
    database: Arc<Database>,
    role: Role,
    identity: SharedIdentity,
    rules: Rules,
    lease: Option<Lease>,
    round_trips: RoundTripRecorder,
}

impl Driver {
    pub fn new(
        shared: Arc<Shared>,
        database: Arc<Database>,
        role: Role,
        identity: SharedIdentity,
    ) -> Self {
        let (grants, settings) = (&shared.scope.grants, &database.settings);
        let rules = Rules::new(Config {
            component: grants.component.clone(),
            shared_schemas: grants.shared_schemas.clone(),
            limits: grants.limits.clone(),
            role,
            mode: settings.into(),
            reset: settings.reset,
            pool_size: settings.pool_size,
            times_queued_writes: shared.scope.journal.detail >= Detail::Events,
        });
        let round_trips = RoundTripRecorder::new(shared.scope.journal.clone());
        Self { shared, database, role, identity, rules, lease: None, round_trips }
    }

    /// Answers the session's calls in order, and then rolls back whatever is left.
    pub async fn run(mut self) {
        let shared = self.shared.clone();
        let mut policy = StreamPolicy::new(&shared.scope);
        while let Some((call, reply)) =
            poll_fn(|cx| self.poll_call(cx, &mut policy)).await.map(QueuedCall::into_parts)
        {
            let is_last = matches!(call, Call::Host(HostCall::Finish { .. }));
            policy.call_started();
            let answer = self.answer(call).await;
            if let Err(error) = &answer {
                shared.scope.effects.failed(error);
            }
            let mut inbox = shared.inbox.lock();
            inbox.summary =
                Summary { statements: self.round_trips.statements, ..self.rules.summary() };
            policy.call_ended(inbox.summary.in_transaction);
            if is_last {
                inbox.abort();
            }
            if let Some(reply) = reply {
                let _ = reply.send(answer);
            }
        }
    }

    /// The next call, which may be the driver's own to free the connection. `None` at the end.
    fn poll_call(
        &mut self,
        cx: &mut Context<'_>,
        policy: &mut StreamPolicy<'_>,
    ) -> Poll<Option<QueuedCall>> {
        let polled = self.shared.inbox.lock().poll_next(cx);
        let call = match polled {
            _ if self.lease.is_none() => return polled,
            Poll::Ready(None) => Call::Rollback(ConnectionFate::Release),
            Poll::Pending if policy.should_release(cx, self.rules.can_spare_connection()) => {
                Call::Close(ConnectionFate::Release)
            }
            _ => return polled,
        };
        Poll::Ready(Some(QueuedCall::unanswered(call)))
    }

    /// Takes one call through the rules, in the order that their docs give.
    async fn answer(&mut self, call: Call) -> Answer {
        let has_replicas = self.database.has_replicas();
        self.rules.start(call, self.view(has_replicas));
        loop {
            let next = self.rules.next();
            self.apply_events();
            let waits = matches!(next, Next::Exchange(_) | Next::Borrow(_) | Next::Reach { .. });
            match next {
                Next::Answer(answer) => return answer,
                Next::Exchange(batch) => self.exchange(batch).await,
                Next::Borrow(position) => {
                    let connection = self.borrow(position).await;
                    self.rules.borrowed(connection);
                }
                Next::Reach { position, waits } => {
                    let has_reached = self.reach(position, waits).await;
                    self.rules.reached(has_reached);
                }
                Next::Release { last_borrower, forgets_statements } => {
                    if let Some(mut lease) = self.lease.take() {
                        if forgets_statements {
                            lease.wire.forget_statements();
                        }
                        lease.release(last_borrower);
                    }
                }
                Next::CommitAndRelease { last_borrower } => {
                    if let Some(lease) = self.lease.take() {
                        let place = (&*self.database.name, lease.node.endpoint());
                        self.round_trips.record_unawaited_commit(place);
                        let invocation = self.shared.scope.journal.id.clone();
                        lease.commit_and_release(last_borrower, invocation);
                    }
                }
                Next::Close => self.lease = None,
            }
            if waits {
                self.apply_events();
                self.rules.see(self.view(has_replicas));
            }
        }
    }

    fn view(&self, has_replicas: bool) -> SharedView {
        let scope = &self.shared.scope;
        SharedView {
            is_aborted: self.shared.inbox.lock().is_aborted,
            has_replicas,
            identity: self.identity.lock().clone(),
            required_position: match self.role {
                Role::Master => Position::default(),
                Role::Replica => scope.positions.required(&self.database.name),
            },
            avoids_standbys: scope.positions.avoid_standbys.load(Relaxed),
            has_run_ddl: scope.has_run_ddl.load(Relaxed),
        }
    }

    fn apply_events(&mut self) {
        let scope = &self.shared.scope;
        for event in self.rules.take_events() {
            match event {
                SessionEvent::CommitStarted => scope.effects.commit_started(),
                SessionEvent::CommitDecided => scope.effects.commit_decided(),
                SessionEvent::Escaped(escape) => scope.effects.escaped(escape),
                SessionEvent::WroteAt(at) => scope.positions.committed(&self.database.name, at),
                SessionEvent::StandbyRefused => scope.positions.avoid_standbys.store(true, Relaxed),
                SessionEvent::RanDdl => scope.has_run_ddl.store(true, Relaxed),
                SessionEvent::IdentityChanged(identity) => *self.identity.lock() = identity,
            }
        }
    }

    async fn borrow(&mut self, position: Position) -> Result<ConnectionState, Error> {
        let Self { shared, database, .. } = &*self;
        let leasing = Box::pin(database.lease(self.role, position, &shared.scope.holder));
        let leased = unless_aborted(shared, leasing).await.ok_or_else(Error::abandoned)?;
        let lease = leased.map_err(|cause| {
            let name = &database.name;
            tracing::warn!(database = %name, "{cause}");
            let message = format!(
                "no connection to the database {name} could be had; the host's log has the cause"
            );
            Error::new(Reason::NoConnection, message)
        })?;
        let lease = self.lease.insert(lease);
        let mut connection = ConnectionState::new(lease.last_borrower.clone(), lease.is_reused());
        connection.login_settings = lease.login_settings.clone();
        connection.capabilities = lease.capabilities;
        connection.seeds = [(); 2].map(|()| rand::random_range(-1.0..1.0));
        Ok(connection)
    }

    async fn reach(&mut self, position: Position, waits: bool) -> bool {
        let Self { shared, database, lease, .. } = self;
        let timeout = if waits { database.settings.acquire_timeout } else { Duration::ZERO };
        let reaching = lease.as_ref().map(|lease| database.reaches(lease, position, timeout));
        let reaching = Box::pin(OptionFuture::from(reaching));
        unless_aborted(shared, reaching).await.flatten() == Some(true)
    }

    async fn exchange(&mut self, batch: Batch) {
        // A send wakes the server, which can take this core and its caches. So the other requests
        // that are ready do their computing first.
        tokio::task::yield_now().await;
        let (scope, started) = (&self.shared.scope, Instant::now());
        let Some(lease) = &mut self.lease else {
            return self.rules.replied(batch, Default::default(), false);
        };
        let PooledConnection { wire, canceller, .. } = &mut **lease;
        let allowance = Allowance {
            params: Some(scope.budgets.params.open()),
            rows: Some(scope.budgets.results.open()),
            as_text: *scope.as_text.lock(),
        };
        let mut exchange = Exchange::new(wire, &batch.steps, allowance);
        let commit_timeout = self.database.settings.commit_timeout;
        let cancelled =
            run_exchange(&mut exchange, &batch, &self.shared, canceller, commit_timeout).await;
        let mut replies = exchange.finish();
        if let Some(StepFailure::Lost { last_error, cause }) = &replies.failure {
            let cause = last_error.as_ref().map_or(cause.as_str(), |last_error| last_error.text());
            tracing::warn!(database = %self.database.name, cause, "a connection was lost");
            // The statement would run on, as a server notices a broken socket only when it writes.
            if last_error.is_none() && replies.sent > 0 && batch.commit.is_none() {
                Box::pin(cancel_orphan(canceller, wire.has_unanswered_commit())).await;
            }
        }
        if let Some(recorder) = &scope.grants.recorder
            && scope.grants.database(None).is_ok_and(|first| Arc::ptr_eq(first, &self.database))
        {
            recorder.note(&batch, &replies, self.rules.schema());
        }
        let was_open = self.rules.is_on_server();
        let place = (&*self.database.name, lease.node.endpoint());
        self.round_trips.record(&batch, &replies, started, was_open, place);
        if !replies.notices.is_empty() || replies.notices_dropped > 0 {
            self.shared.inbox.lock().keep_notices(&replies, &scope.budgets.notices);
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
