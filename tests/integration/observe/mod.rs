//! Logs, metrics, traces and the inspector.

pub mod inspector;
pub mod logs;
pub mod metrics;
pub mod traces;
