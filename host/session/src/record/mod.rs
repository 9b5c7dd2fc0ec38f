//! What an invocation did: for the log, traces, tests and the inspector, and for checked deploys.
//!
//! Nothing here changes what a session does.

mod abridge;
mod journal;
mod round_trips;
mod statements;

pub use journal::{Action, Detail, Event, Journal, Warnings};
pub(crate) use round_trips::RoundTripRecorder;
pub use statements::{MAX_RECORDED_STATEMENTS, RecordedStatement, StatementRecorder};
