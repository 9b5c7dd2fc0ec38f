//! What an invocation's sessions did, for logs, traces, tests and the inspector.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::{Duration, Instant};

use parking_lot::Mutex;

const MAX_EVENTS: usize = 10_000;
const MAX_EVENT_BYTES: usize = 16 << 20;
const MAX_DISTINCT_STATEMENTS: usize = 256;
/// An invocation that does much wrong must not flood the log.
const MAX_WARNINGS: u32 = 10;
const MAX_LOGGED_NOTICES: u32 = 20;

/// What the log warns of. The config reference describes each.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Warnings {
    pub slow_statement: Duration,
    pub idle_transaction: Duration,
    pub repeated_statement: u32,
    pub parameters: bool,
}

impl Default for Warnings {
    fn default() -> Self {
        Self {
            slow_statement: Duration::from_secs(1),
            idle_transaction: Duration::from_secs(1),
            repeated_statement: 20,
            parameters: false,
        }
    }
}

/// How much the journal keeps, in rising order.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Detail {
    Counts,
    Events,
    Parameters,
}

/// The record of one invocation, through all of its attempts.
pub struct Journal {
    pub id: Arc<str>,
    pub component: Arc<str>,
    pub started: Instant,
    pub(crate) warnings: Warnings,
    pub(crate) detail: Detail,
    entries: Mutex<Entries>,
}

#[derive(Default)]
struct Entries {
    statements: u64,
    attempts: u32,
    sessions: u32,
    warnings: u32,
    notices: u32,
    /// How often each statement was awaited in this attempt.
    repeats: HashMap<Arc<str>, u32>,
    events: Vec<Event>,
    event_bytes: usize,
}

/// What kind of thing an event is.
#[derive(Clone, Copy, PartialEq, serde::Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Action {
    Begin,
    /// A statement of the guest's, or the write for its `enqueue`.
    Statement,
    Savepoint,
    Commit,
    Rollback,
    /// The host's own SQL.
    #[serde(rename = "upkeep")]
    HostSql,
    Replay,
    /// A line that the guest printed.
    Output,
}

/// Where a session's round trip went.
#[derive(Default, serde::Serialize)]
pub struct Place {
    pub session: u32,
    pub database: String,
    pub node: String,
}

/// One entry of the journal.
#[derive(Clone)]
pub struct Event {
    pub action: Action,
    pub place: Arc<Place>,
    pub sql: Arc<str>,
    pub params: Vec<String>,
    pub rows: Option<u64>,
    /// The event is a statement that took a round trip of its own.
    pub awaited: bool,
    pub started: Instant,
    pub took: Duration,
    pub error: Option<String>,
    pub notices: Vec<String>,
}

impl Event {
    /// An event that happens now, outside any session.
    pub(super) fn outside_session(action: Action, text: &str) -> Self {
        Self {
            action,
            place: Arc::default(),
            sql: text.into(),
            params: Vec::new(),
            rows: None,
            awaited: false,
            started: Instant::now(),
            took: Duration::ZERO,
            error: None,
            notices: Vec::new(),
        }
    }
}

impl Journal {
    pub fn new(id: Arc<str>, component: Arc<str>, warnings: Warnings, detail: Detail) -> Arc<Self> {
        Arc::new(Self {
            id,
            component,
            started: Instant::now(),
            warnings,
            detail,
            entries: Mutex::default(),
        })
    }

    /// Returns the attempt's number, from 1.
    pub fn begin_attempt(&self) -> u32 {
        let mut entries = self.entries.lock();
        entries.repeats.clear();
        entries.attempts += 1;
        entries.attempts
    }

    pub fn note_replay(&self, cause: &crate::Error, pause: Duration) {
        tracing::debug!(id = %self.id, cause = cause.to_string(), "replaying");
        if self.detail >= Detail::Events {
            self.keep(Event {
                took: pause,
                error: Some(cause.to_string()),
                ..Event::outside_session(Action::Replay, "")
            });
        }
    }

    /// Keeps a line that the guest printed. Only the inspector shows such lines.
    pub fn note_output(&self, line: &str) {
        if self.detail == Detail::Parameters {
            self.keep(Event::outside_session(Action::Output, line));
        }
    }

    pub(crate) fn number_session(&self) -> u32 {
        count_up(&mut self.entries.lock().sessions)
    }

    /// Counts a statement. Returns how often this attempt has awaited it, or 0 if that is not
    /// counted.
    pub(crate) fn count(&self, sql: &Arc<str>, runs: u64, awaited: bool) -> u32 {
        let mut entries = self.entries.lock();
        entries.statements += runs;
        let has_room = entries.repeats.len() < MAX_DISTINCT_STATEMENTS && sql.len() <= 16 << 10;
        if !awaited || !(has_room || entries.repeats.contains_key(sql)) {
            return 0;
        }
        count_up(entries.repeats.entry(sql.clone()).or_default())
    }

    pub(crate) fn may_warn(&self) -> bool {
        count_up(&mut self.entries.lock().warnings) <= MAX_WARNINGS
    }

    pub(crate) fn may_log_notice(&self) -> bool {
        count_up(&mut self.entries.lock().notices) <= MAX_LOGGED_NOTICES
    }

    /// False once the journal has no more room.
    pub(crate) fn keep(&self, event: Event) -> bool {
        let mut entries = self.entries.lock();
        let texts = event.params.iter().chain(&event.notices).chain(&event.error);
        entries.event_bytes += event.sql.len() + texts.map(String::len).sum::<usize>();
        let has_room = entries.events.len() < MAX_EVENTS && entries.event_bytes <= MAX_EVENT_BYTES;
        entries.events.extend(has_room.then_some(event));
        has_room
    }

    pub fn statements(&self) -> u64 {
        self.entries.lock().statements
    }

    pub fn attempts(&self) -> u32 {
        self.entries.lock().attempts
    }

    /// The events, in the order in which they began.
    pub fn events(&self) -> Vec<Event> {
        let mut events = self.entries.lock().events.clone();
        events.sort_by_key(|event| event.started);
        events
    }
}

fn count_up(count: &mut u32) -> u32 {
    *count = count.saturating_add(1);
    *count
}
