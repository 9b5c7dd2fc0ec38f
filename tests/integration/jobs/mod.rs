//! Background jobs and schedules.

pub mod keys;
pub mod queue;
pub mod schedules;
