//! Logs, metrics, traces and the inspector.

mod inspector;
mod logs;
mod metrics;
mod traces;
