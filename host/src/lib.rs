//! A WebAssembly component host that gives every invocation a PostgreSQL transaction.
//!
//! Most people use the `txhost` command. To embed the host, load a [`Config`](config::Config) and
//! start a [`Server`]:
//!
//! ```no_run
//! # async fn embed() -> anyhow::Result<()> {
//! let config = txhost::config::Config::load("txhost.toml")?;
//! let server = txhost::Server::start(config).await?;
//! println!("listening on {}", server.address());
//! tokio::signal::ctrl_c().await?;
//! server.shut_down().await;
//! # Ok(())
//! # }
//! ```
//!
//! [`config`] has the settings, [`cluster`] says where a database's nodes are, and [`testing`] runs
//! a guest under `cargo test`.
//!
//! The host is four crates. Each uses only those below it, and embedders need only the first.
//!
//! | crate | what is there |
//! | --- | --- |
//! | `txhost` | triggers, invocations, the wasm runtime, the config and the command line |
//! | `txhost-store` | the `txhost` schema, migrations and SQL checks |
//! | `txhost-session` | the transaction rules, their driver, and the commit across databases |
//! | `txhost-pg` | PostgreSQL's wire protocol, pools and failover |

mod admin;
#[doc(hidden)]
pub mod cli;
pub mod config;
mod fetch;
mod inspector;
mod invocation;
mod observe;
#[doc(hidden)]
pub mod postgres;
mod project;
mod runtime;
mod server;
pub mod testing;
mod triggers;

pub use server::Server;

/// Where a database's nodes are, and how they are reached.
pub mod cluster {
    pub use txhost_pg::cluster::{
        ConninfoError, DatabaseSettings, Discovery, Endpoint, ResetPolicy,
    };
}
