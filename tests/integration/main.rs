//! The integration tests: the real `txhost` command, real guests and real PostgreSQL.

mod app;
mod bulk;
mod commit_rule;
mod config;
mod connections;
mod contexts;
mod harness;
mod http;
mod limits;
mod models;
mod orders;
mod random_scripts;
mod sessions;
mod sql_text;
mod streams;
mod tenants;
mod values;
