//! When a transaction commits, what the client is told, and what happens only once.

mod autocommit;
mod idempotency;
mod outcomes;
mod replay;
mod rule;
mod two_phase;
mod unawaited;
