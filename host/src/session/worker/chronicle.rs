//! Writes each round trip into the journal, and warns of what looks like a mistake.

use std::sync::Arc;
use std::time::{Duration, Instant};

use super::Worker;
use super::flight::{Fault, Flight, Landing, Purpose, Step};
use crate::session::command::{Author, Origin, Work};
use crate::session::journal::{Action, Detail, Event, Place};
use crate::session::{Error, Value};
use crate::text::start_of;

const LONGEST_LOGGED_SQL: usize = 500;
const MOST_PARAMS: usize = 50;

impl Worker {
    /// Call it before the transaction's state follows the landing.
    pub(super) fn chronicle(
        &mut self,
        flight: &Flight<'_>,
        landing: &Landing,
        mut started: Instant,
    ) {
        let (journal, now) = (self.shared.scope.journal.clone(), Instant::now());
        let idle = started.saturating_duration_since(std::mem::replace(&mut self.last_heard, now));
        if idle >= journal.warnings.idle_transaction
            && self.transaction.is_on_server()
            && journal.may_warn()
        {
            tracing::warn!(id = %journal.id, component = %journal.component, ms = milliseconds(idle), "a transaction stayed open while the guest did something else");
        }
        let place = (journal.detail >= Detail::Events).then(|| self.place());
        let mut previous: Option<&Work> = None;
        // The steps behind one that failed never ran.
        for (index, step) in flight.steps.iter().enumerate().take(landing.done + 1) {
            let mark = landing.marks.get(index);
            let took = mark.map_or(now, |mark| mark.at).saturating_duration_since(started);
            let work = step.work().filter(|work| work.is_guests());
            let mut awaited = false;
            if let (Step::Run { .. }, Some(work)) = (step, work) {
                let is_next_set =
                    previous.replace(work).is_some_and(|previous| std::ptr::eq(previous, work));
                awaited = matches!(work.origin, Origin::Call) && !is_next_set;
                self.count_statement(&work.sql, awaited);
            }
            if let Some(work) = step
                .work()
                .filter(|_| took >= journal.warnings.slow_statement && journal.may_warn())
            {
                let params =
                    journal.warnings.parameters.then(|| format!("{:?}", show_params(step)));
                tracing::warn!(id = %journal.id, component = %journal.component, ms = milliseconds(took), sql = start_of(&work.sql, LONGEST_LOGGED_SQL), params, "a statement was slow");
            }
            let error = landing.fault.as_ref().filter(|_| mark.is_none());
            // Preparing shows as part of the statement's time, unless that is where it failed.
            if matches!(step, Step::Prepare(..)) && error.is_none() {
                continue;
            }
            if let Some(place) = place.clone() {
                let (action, sql) = name(step);
                let params = if journal.detail == Detail::Parameters && work.is_some() {
                    show_params(step)
                } else {
                    Vec::new()
                };
                let rows = mark.and_then(|mark| mark.rows);
                journal.keep(Event {
                    action,
                    place,
                    sql,
                    params,
                    rows,
                    awaited,
                    started,
                    took,
                    error: error.map(describe),
                });
            }
            started += took;
        }
    }

    /// For a COPY, which is no step of a flight.
    pub(super) fn chronicle_copy(
        &mut self,
        sql: Arc<str>,
        started: Instant,
        outcome: Result<u64, &Error>,
    ) {
        self.last_heard = Instant::now();
        let journal = &self.shared.scope.journal;
        if journal.detail >= Detail::Events {
            let (rows, error) = (outcome.ok(), outcome.err().map(Error::to_string));
            journal.keep(Event {
                action: Action::Statement,
                place: self.place(),
                sql,
                params: Vec::new(),
                rows,
                awaited: true,
                started,
                took: started.elapsed(),
                error,
            });
        }
    }

    pub(super) fn count_statement(&mut self, sql: &Arc<str>, awaited: bool) {
        self.statements += 1;
        let journal = &self.shared.scope.journal;
        let times = journal.count(sql, awaited);
        if times == journal.warnings.repeated_statement && journal.may_warn() {
            tracing::warn!(id = %journal.id, component = %journal.component, times, sql = start_of(sql, LONGEST_LOGGED_SQL), "one statement is repeated, a round trip each; use one for all the rows");
        }
    }

    fn place(&self) -> Arc<Place> {
        let node = self.lease.as_ref().map(|lease| lease.node.endpoint().to_string());
        Arc::new(Place {
            session: self.number,
            database: self.database.name.to_string(),
            node: node.unwrap_or_default(),
        })
    }
}

fn milliseconds(duration: Duration) -> u64 {
    duration.as_millis().try_into().unwrap_or(u64::MAX)
}

fn name(step: &Step<'_>) -> (Action, Arc<str>) {
    match step {
        Step::Prepare(work, _) | Step::Run { work, .. } => {
            (if work.is_guests() { Action::Statement } else { Action::Upkeep }, work.sql.clone())
        }
        Step::Settings(names, _) => {
            (Action::Upkeep, format!("SET LOCAL {}", names.join(", ")).into())
        }
        Step::Script(Purpose::Begin, sql) => (Action::Begin, sql.as_str().into()),
        Step::Script(Purpose::Savepoints | Purpose::Undo, sql) => {
            (Action::Savepoint, sql.as_str().into())
        }
        Step::Script(Purpose::Commit, _) => (Action::Commit, "COMMIT".into()),
        Step::Script(Purpose::Rollback, _) => (Action::Rollback, "ROLLBACK".into()),
        Step::Script(Purpose::Reset, _) => (Action::Upkeep, "RESET".into()),
        Step::Script(Purpose::Other, sql) => (Action::Upkeep, sql.as_str().into()),
    }
}

fn show_params(step: &Step<'_>) -> Vec<String> {
    match step {
        Step::Run { values, .. } => values.iter().take(MOST_PARAMS).map(Value::abridged).collect(),
        _ => Vec::new(),
    }
}

fn describe(fault: &Fault) -> String {
    match fault {
        Fault::Driver(error) if let Some(error) = error.as_db_error() => {
            format!("{:.500}", Error::from_server(error, 0).to_string())
        }
        Fault::Driver(_) | Fault::NotSent => "the connection was lost".into(),
        Fault::ResultTooLarge => "the result was too large".into(),
        Fault::Interrupted => "it was interrupted".into(),
    }
}

impl Work {
    fn is_guests(&self) -> bool {
        self.author != Author::Host && !matches!(self.origin, Origin::Host { .. })
    }
}
