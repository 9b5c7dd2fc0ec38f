//! How the host reaches PostgreSQL: connections, poolers, replicas and failover.

mod carry_over;
mod connections;
mod failover;
mod pooler;
mod providers;
mod replicas;
mod round_trips;
mod statement_cache;
mod tls;
