//! The `txhost` schema, and the migrations of a component's own tables.
//!
//! | module | what it does |
//! | --- | --- |
//! | [`format`](mod@format), [`access`] | create and upgrade the schema, and grant it to hosts |
//! | `owner`, `migration` | hold the deploy lock, and apply [`Migration`]s under it |
//! | [`versions`] | stores deployed components, and says which one to serve |
//! | [`statements`], [`sql_check`] | record a component's SQL, and check it against a new schema |
//! | [`queue`], [`jobs`], [`schedules`] | jobs, for workers, for operators and for cron |
//! | [`keys`] | idempotency keys |
//! | [`prepared`] | finishes the two-phase commits that a host left half done |
//!
//! Hosts call the modules' functions with a tokio-postgres client. Whatever changes the schema or
//! deploys code is a method of [`Owner`], which works in one transaction where it can:
//!
//! ```text
//! let migrations = Migration::read_all(folder)?;
//! let mut owner = Owner::begin(&nodes, Owner::DEFAULT_LOCK_TIMEOUT).await?;
//! let version = owner.upload("shop", &wasm).await?;
//! owner.migrate("shop", tenants, &migrations, SplitPolicy::default()).await?;
//! owner.activate("shop", version).await?;
//! owner.commit().await?;
//! ```

#![allow(missing_docs, reason = "only txhost uses this crate, and most names need no doc")]

pub mod access;
pub mod format;
pub mod jobs;
pub mod keys;
mod migration;
mod owner;
pub mod prepared;
pub mod queue;
pub mod schedules;
pub mod sql_check;
pub mod statements;
pub mod versions;

use anyhow::Result;
use tokio_postgres::Client;
use tokio_postgres::types::{ToSql, Type};

pub use format::{FORMAT, UnusableSchema};
pub use migration::{Migration, MigrationKey, SplitPolicy, Tenants};
pub use owner::Owner;

/// The parameters of a tokio-postgres `query_typed`.
type Params<'a> = &'a [(&'a (dyn ToSql + Sync), Type)];

/// The first column of each row that `sql` gives.
async fn texts(client: &Client, sql: &str) -> Result<Vec<String>> {
    client.query_typed(sql, &[]).await?.iter().map(|row| Ok(row.try_get(0)?)).collect()
}
