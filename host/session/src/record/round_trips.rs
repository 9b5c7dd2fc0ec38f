//! Writes each round trip into the journal, and warns of what looks like a mistake.

use std::sync::Arc;
use std::time::{Duration, Instant};

use txhost_pg::cluster::Endpoint;
use txhost_pg::text::start_of;
use txhost_pg::wire::{Replies, ServerMessage, Step, StepFailure};

use super::abridge;
use super::journal::{Action, Detail, Event, Journal, Place};
use crate::Error;
use crate::call::{Origin, Query};
use crate::rules::{Batch, Purpose};

const MAX_LOGGED_SQL_BYTES: usize = 500;
const MAX_PARAMS: usize = 50;
const MAX_NOTICES_SHOWN: usize = 20;

/// Records the round trips of one session.
pub(crate) struct RoundTripRecorder {
    journal: Arc<Journal>,
    /// The session's number within its invocation.
    number: u32,
    last_heard: Instant,
    /// The COPY that is under way, and when it began.
    copy: Option<(Arc<str>, Instant)>,
    /// How many of the guest's statements the session has sent.
    pub statements: u64,
}

impl RoundTripRecorder {
    pub fn new(journal: Arc<Journal>) -> Self {
        Self {
            number: journal.number_session(),
            last_heard: journal.started,
            copy: None,
            statements: 0,
            journal,
        }
    }

    /// `was_open` tells whether the server had a transaction open before the batch.
    pub fn record(
        &mut self,
        batch: &Batch,
        replies: &Replies,
        started: Instant,
        was_open: bool,
        place: (&str, &Endpoint),
    ) {
        if was_open {
            self.warn_if_idle_until(started);
        }
        let now = Instant::now();
        self.last_heard = now;
        let (mut ran, mut ended) = (0, started);
        for (index, query) in
            batch.queries_by_step().take_while(|(index, _)| has_run(*index, replies))
        {
            (ran, ended) =
                (ran + 1, replies.completions.get(index).and_then(|done| done.at).unwrap_or(now));
            if query.origin.is_guests() {
                let runs = runs(index, query, replies) as u64;
                self.statements += runs;
                self.count(query, runs);
            }
        }
        self.warn_if_slow(&batch.queries[..ran], ended.saturating_duration_since(started));
        for (_, notice) in replies.notices.iter().take_while(|_| self.journal.may_log_notice()) {
            self.log_notice(notice);
        }
        if self.journal.detail >= Detail::Events {
            self.keep_events(batch, replies, started, &self.place(place));
        }
    }

    /// Records a COMMIT that takes none of the invocation's time.
    pub fn record_unawaited_commit(&self, place: (&str, &Endpoint)) {
        self.warn_if_idle_until(Instant::now());
        if self.journal.detail >= Detail::Events {
            self.journal.keep(Event {
                place: self.place(place),
                notices: vec!["not awaited, as the transaction only read".into()],
                ..Event::outside_session(Action::Commit, "COMMIT")
            });
        }
    }

    fn place(&self, (database, node): (&str, &Endpoint)) -> Arc<Place> {
        Arc::new(Place { session: self.number, database: database.into(), node: node.to_string() })
    }

    fn warn_if_idle_until(&self, until: Instant) {
        let (journal, idle) = (&*self.journal, until.saturating_duration_since(self.last_heard));
        if idle >= journal.warnings.idle_transaction && journal.may_warn() {
            let (Journal { id, component, .. }, ms) = (journal, milliseconds(idle));
            let message = "a transaction stayed open while the guest did something else";
            tracing::warn!(%id, %component, ms, "{message}");
        }
    }

    fn count(&self, query: &Query, runs: u64) {
        let (journal, sql) = (&self.journal, &query.statement.sql);
        let times = journal.count(sql, runs, is_awaited(query));
        if times == journal.warnings.repeated_statement && journal.may_warn() {
            let Journal { id, component, .. } = &**journal;
            let sql = start_of(sql, MAX_LOGGED_SQL_BYTES);
            let message = "one statement is repeated, a round trip each; use one for all the rows";
            tracing::warn!(%id, %component, times, sql, "{message}");
        }
    }

    /// Statements that travel together are answered together, so they are named together.
    fn warn_if_slow(&self, queries: &[Query], took: Duration) {
        let journal = &self.journal;
        if let Some(last) =
            queries.last().filter(|_| took >= journal.warnings.slow_statement && journal.may_warn())
        {
            let texts = queries.iter().take(10).map(|query| match query.origin {
                Origin::Barrier => "(the wait for earlier two-phase commits)",
                _ => start_of(&query.statement.sql, MAX_LOGGED_SQL_BYTES),
            });
            let sql = texts.collect::<Vec<_>>().join("; ");
            let params = journal.warnings.parameters.then(|| format!("{:?}", show_params(last, 0)));
            let (Journal { id, component, .. }, ms) = (&**journal, milliseconds(took));
            tracing::warn!(%id, %component, ms, sql, params, "a statement was slow");
        }
    }

    fn log_notice(&self, notice: &ServerMessage) {
        let Journal { id, component, .. } = &*self.journal;
        let (said, context) = (start_of(notice.text(), 2000), notice.context_for_log());
        match notice.severity() {
            "WARNING" => tracing::warn!(%id, %component, said, context, "PostgreSQL warned"),
            _ => tracing::info!(%id, %component, said, context, "PostgreSQL gave a notice"),
        }
    }

    fn keep_events(
        &mut self,
        batch: &Batch,
        replies: &Replies,
        mut started: Instant,
        place: &Arc<Place>,
    ) {
        // A COPY can fail after its last chunk was sent.
        let failed_step =
            replies.failure.as_ref().map(|_| replies.completions.len().min(batch.steps.len() - 1));
        for (index, (step, purpose)) in batch.steps.iter().zip(&batch.purposes).enumerate() {
            let error = replies.failure.as_ref().filter(|_| failed_step == Some(index));
            if !has_run(index, replies) && !matches!(error, Some(StepFailure::Error(_))) {
                break;
            }
            let query = batch.query(index).filter(|query| query.origin.is_guests());
            let (action, sql) = match (step, purpose) {
                (Step::CopyIn(copy), _) if error.is_none() => {
                    self.copy = Some((copy.sql.clone(), started));
                    continue;
                }
                (Step::CopyData(_), _) if error.is_none() => continue,
                (Step::CopyData(_) | Step::CopyDone | Step::CopyFail, _)
                    if let Some((sql, since)) = self.copy.take() =>
                {
                    started = since;
                    (Action::Statement, sql)
                }
                _ if let Some(label) = label(step, *purpose, query, error.is_some()) => label,
                _ => continue,
            };
            let done = replies.completions.get(index);
            let at = done.and_then(|done| done.at).unwrap_or(self.last_heard);
            // A command's reply arrives with the next statement's, so the time counts as that
            // statement's.
            let is_before_query = batch.query(index).is_none()
                && batch.queries_by_step().any(|(step, _)| step > index);
            let is_timed = !is_before_query || error.is_some();
            let took =
                if is_timed { at.saturating_duration_since(started) } else { Duration::ZERO };
            let runs = query.map_or(1, |query| runs(index, query, replies));
            for run in 0..runs {
                let is_last = run + 1 == runs;
                let notices = replies.notices.iter().filter(|(step, _)| is_last && *step == index);
                let shown = query.filter(|_| self.journal.detail == Detail::Parameters);
                let event = Event {
                    action,
                    place: place.clone(),
                    sql: sql.clone(),
                    params: shown.map(|query| show_params(query, run)).unwrap_or_default(),
                    rows: done
                        .and_then(|done| done.affected)
                        .filter(|_| is_last && action == Action::Statement),
                    awaited: run == 0 && query.is_some_and(is_awaited),
                    started,
                    took: if is_last { took } else { Duration::ZERO },
                    error: error.filter(|_| is_last).map(describe),
                    notices: notices
                        .take(MAX_NOTICES_SHOWN)
                        .map(|(_, notice)| format!("{}: {:.500}", notice.severity(), notice.text()))
                        .collect(),
                };
                if let (Some(StepFailure::Error(error)), true, Some(_)) = (error, is_last, shown) {
                    let (sql, params) =
                        (start_of(&event.sql, MAX_LOGGED_SQL_BYTES), event.params.join(", "));
                    let (id, hint) = (&self.journal.id, error.field('H'));
                    let said = start_of(error.text(), 1000);
                    tracing::warn!(%id, said, hint, sql, params, "a statement failed");
                }
                if !self.journal.keep(event) {
                    return;
                }
            }
            started += took;
        }
    }
}

/// How the journal shows a step. `query` is set for the guest's own. `None` leaves the step out.
fn label(
    step: &Step,
    why: Purpose,
    query: Option<&Query>,
    failed: bool,
) -> Option<(Action, Arc<str>)> {
    let (sql, params) = match step {
        Step::Command { sql, params, .. } => (&sql[..], params),
        Step::Execute { statement, .. } | Step::CopyIn(statement) => {
            return Some((
                query.map_or(Action::HostSql, |_| Action::Statement),
                statement.sql.clone(),
            ));
        }
        Step::Parse(copy) if failed => return Some((Action::Statement, copy.sql.clone())),
        Step::Sync if failed && why == Purpose::Commit => {
            return Some((Action::Commit, "COMMIT".into()));
        }
        _ => return None,
    };
    Some(match why {
        Purpose::Commit if sql.starts_with("PREPARE") => (Action::HostSql, sql.into()),
        Purpose::Commit | Purpose::CommitPrepared => (Action::Commit, "COMMIT".into()),
        Purpose::Rollback => (Action::Rollback, "ROLLBACK".into()),
        Purpose::Begin => (Action::Begin, sql.into()),
        Purpose::Savepoint(_) | Purpose::Release | Purpose::Undo => (Action::Savepoint, sql.into()),
        Purpose::ResetEnd | Purpose::ResetCheck => (Action::HostSql, "RESET".into()),
        Purpose::Schema | Purpose::Setting if let Some(name) = params.first() => {
            (Action::HostSql, format!("SET {name}").into())
        }
        Purpose::Schema | Purpose::Setting => (Action::HostSql, sql.into()),
        _ => (Action::HostSql, failed.then(|| sql.into())?),
    })
}

/// Whether the step reached the server, and was not skipped there.
fn has_run(index: usize, replies: &Replies) -> bool {
    let was_refused = matches!(
        replies.failure,
        Some(StepFailure::BadParameter(_) | StepFailure::ParamsTooLarge | StepFailure::Stopped)
    );
    let was_refused = was_refused || (replies.status.is_none() && replies.sent == 0);
    index < replies.completions.len()
        || (index == replies.completions.len() && replies.failure.is_some() && !was_refused)
}

/// How many of the query's parameter sets ran. A set that failed counts, unless it met a stale
/// plan, as it will then run again.
fn runs(index: usize, query: &Query, replies: &Replies) -> usize {
    match replies.completions.get(index) {
        _ if query.origin == Origin::Copy => 1,
        Some(done) => done.runs,
        None => {
            replies.unfinished.runs
                + usize::from(!matches!(replies.failure, Some(StepFailure::Stale(_))))
        }
    }
}

fn is_awaited(query: &Query) -> bool {
    matches!(query.origin, Origin::Call | Origin::Copy)
}

fn milliseconds(duration: Duration) -> u64 {
    duration.as_millis().try_into().unwrap_or(u64::MAX)
}

fn show_params(query: &Query, set: usize) -> Vec<String> {
    let params = query.statement.param_sets.get(set).into_iter().flatten();
    params.take(MAX_PARAMS).map(abridge::value).collect()
}

fn describe(failure: &StepFailure) -> String {
    match failure {
        StepFailure::Error(error) | StepFailure::Stale(error) => {
            format!("{:.1000}", Error::from_server(error.fitted_to(None), 0).to_string())
        }
        _ => "the connection was lost".into(),
    }
}
