//! The last invocations in full, and what is wrong with the last build, for the inspector.

use std::collections::{HashMap, VecDeque};
use std::sync::Arc;
use std::time::{Duration, SystemTime};

use parking_lot::Mutex;
use serde_json::{Value, json};
use txhost_session::{Action, Event, Journal, Warnings};

use super::{InvocationReport, Subject};

const MAX_INVOCATIONS: usize = 200;
const MAX_EVENTS_EACH: usize = 300;

/// What the inspector shows.
#[derive(Default)]
pub(crate) struct Recent {
    /// Oldest first, and numbered from 1.
    invocations: Mutex<VecDeque<Arc<Entry>>>,
    pub build_error: Mutex<Option<String>>,
    pub broken_sql: Mutex<Option<String>>,
}

pub(crate) struct Entry {
    number: u64,
    pub summary: Value,
    pub timeline: Value,
}

impl Recent {
    pub(super) fn add(
        &self,
        report: &InvocationReport<'_>,
        journal: &Journal,
        warnings: &Warnings,
    ) {
        let (title, status) = match report.subject {
            Subject::Request { method, path, status } => (format!("{method} {path}"), Some(status)),
            Subject::Job { name } => (format!("job {name}"), None),
        };
        let mut timeline = timeline(&journal.events(), journal, warnings);
        let has = |mark: &str| timeline.iter().any(|event| event[mark] == true);
        let mut summary = json!({
            "id": &*journal.id,
            "component": &*journal.component,
            "title": title,
            "status": status,
            "outcome": report.outcome.name(),
            "reason": report.reason,
            "cause": report.cause,
            "statements": journal.statements(),
            "attempts": journal.attempts(),
            "at": txhost_pg::text::timestamp(SystemTime::now()),
            "ms": milliseconds(journal.started.elapsed()),
            "slow": has("slow"),
            "repeated": has("repeated"),
            "omitted": timeline.len().saturating_sub(MAX_EVENTS_EACH),
        });
        if timeline.len() > MAX_EVENTS_EACH {
            timeline.drain(MAX_EVENTS_EACH - 1..timeline.len() - 1);
        }
        let mut invocations = self.invocations.lock();
        let number = invocations.back().map_or(1, |last| last.number + 1);
        summary["number"] = number.into();
        if invocations.len() == MAX_INVOCATIONS {
            invocations.pop_front();
        }
        invocations.push_back(Arc::new(Entry { number, summary, timeline: timeline.into() }));
    }

    /// Newest first.
    pub fn all(&self) -> Vec<Arc<Entry>> {
        self.invocations.lock().iter().rev().cloned().collect()
    }

    pub fn find(&self, number: u64) -> Option<Arc<Entry>> {
        self.invocations.lock().iter().find(|entry| entry.number == number).cloned()
    }
}

fn milliseconds(duration: Duration) -> f64 {
    duration.as_secs_f64() * 1000.0
}

fn timeline(events: &[Event], journal: &Journal, warnings: &Warnings) -> Vec<Value> {
    let attempts = events.split_inclusive(|event| event.action == Action::Replay);
    let described = attempts.flat_map(|events| {
        let mut repeats = HashMap::<&str, u32>::new();
        for event in events.iter().filter(|event| event.awaited) {
            *repeats.entry(&event.sql).or_default() += 1;
        }
        events.iter().map(move |event| {
            let times = repeats.get(&*event.sql);
            json!({
                "action": event.action,
                "place": *event.place,
                "sql": format!("{:.4000}", event.sql),
                "params": event.params,
                "rows": event.rows,
                "start": milliseconds(event.started.saturating_duration_since(journal.started)),
                "ms": milliseconds(event.took),
                "error": event.error,
                "notices": event.notices,
                "slow": event.action == Action::Statement && event.took >= warnings.slow_statement,
                "repeated": times.is_some_and(|times| *times >= warnings.repeated_statement),
            })
        })
    });
    described.collect()
}
