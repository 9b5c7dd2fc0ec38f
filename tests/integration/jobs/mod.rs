//! Background jobs and schedules.

mod keys;
mod queue;
mod schedules;
