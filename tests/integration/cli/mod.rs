//! The commands and the config, and the signals that a host obeys.

mod commands;
mod config;
mod dev;
mod reload;
mod shutdown;
