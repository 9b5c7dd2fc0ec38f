//! What an invocation's sessions did, for tests and for people.

use std::sync::Arc;
use std::sync::atomic::{AtomicU32, AtomicU64, Ordering::Relaxed};

use parking_lot::Mutex;

const MOST_EVENTS: usize = 10_000;

pub(crate) struct Journal {
    statements: AtomicU64,
    attempts: AtomicU32,
    /// Kept only if somebody will read them.
    events: Option<Mutex<Vec<Event>>>,
}

#[derive(Clone)]
pub(crate) struct Event {
    pub sql: Arc<str>,
}

impl Journal {
    pub fn new(keep_events: bool) -> Arc<Self> {
        Arc::new(Self {
            statements: 0.into(),
            attempts: 0.into(),
            events: keep_events.then(Mutex::default),
        })
    }

    pub(super) fn record_statement(&self, sql: &Arc<str>) {
        self.statements.fetch_add(1, Relaxed);
        if let Some(mut events) =
            self.events.as_ref().map(Mutex::lock).filter(|events| events.len() < MOST_EVENTS)
        {
            events.push(Event { sql: sql.clone() });
        }
    }

    /// Returns its number, from 1.
    pub fn begin_attempt(&self) -> u32 {
        self.attempts.fetch_add(1, Relaxed) + 1
    }

    pub fn attempts(&self) -> u32 {
        self.attempts.load(Relaxed)
    }

    pub fn statements(&self) -> u64 {
        self.statements.load(Relaxed)
    }

    pub fn events(&self) -> Vec<Event> {
        self.events.as_ref().map(|events| events.lock().clone()).unwrap_or_default()
    }
}
