//! How the host reaches PostgreSQL: connections, poolers, replicas and failover.

pub mod carry_over;
pub mod connections;
pub mod failover;
pub mod pooler;
pub mod providers;
pub mod replicas;
pub mod tls;
