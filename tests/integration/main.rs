//! The integration tests: the real `txhost` command, real guests and real PostgreSQL.

mod app;
mod commit_rule;
mod config;
mod connections;
mod http;
mod limits;
mod orders;
mod sql_text;
mod values;
