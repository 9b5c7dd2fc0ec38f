//! When a transaction commits, what the client is told, and what happens only once.

pub mod idempotency;
pub mod outcomes;
pub mod replay;
pub mod rule;
pub mod two_phase;
