//! The integration tests: the real `txhost` command, real guests and real PostgreSQL.

mod app;
mod bulk;
mod commit_rule;
mod config;
mod connections;
mod contexts;
mod failover;
mod harness;
mod http;
mod limits;
mod models;
mod orders;
mod pooler;
mod random_scripts;
mod reload;
mod replicas;
mod sessions;
mod sql_text;
mod streams;
mod tenants;
mod tls;
mod values;
