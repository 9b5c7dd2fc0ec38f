//! The commands and the config, and the signals that a host obeys.

pub mod config;
pub mod dev;
pub mod reload;
