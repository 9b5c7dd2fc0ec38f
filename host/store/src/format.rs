//! The layout of the `txhost` schema, and its upgrades.

use anyhow::{Result, ensure};
use tokio_postgres::Client;

/// Format N is the result of the first N scripts. A released script never changes; add another.
const UPGRADES: &[&str] = &[include_str!("format_1.sql"), include_str!("format_2.sql")];

/// The format that this build writes.
pub const FORMAT: usize = UPGRADES.len();

/// Why no host may use a `txhost` schema that exists.
#[derive(Debug, thiserror::Error)]
pub enum UnusableSchema {
    #[error(
        "the txhost schema has format {0}, which is newer than this txhost knows ({FORMAT}); upgrade txhost"
    )]
    NewerFormat(usize),
    #[error(
        "the role {0}, which guests use, can write the stored components, so they are not served; \
         put a role in `master` that is no superuser and has no part in the role of TXHOST_OWNER_URL"
    )]
    Writable(String),
}

/// The stored format, or 0 if there is no `txhost` schema. Fails on a format newer than `FORMAT`.
pub async fn stored(client: &Client) -> Result<usize> {
    let sql = "SELECT EXISTS (SELECT FROM pg_catalog.pg_tables \
               WHERE schemaname = 'txhost' AND tablename = 'format')";
    if !client.query_typed_one(sql, &[]).await?.try_get(0)? {
        return Ok(0);
    }
    let version: i32 =
        client.query_typed_one("SELECT version FROM txhost.format", &[]).await?.try_get(0)?;
    let version = usize::try_from(version)?;
    ensure!(version <= FORMAT, UnusableSchema::NewerFormat(version));
    Ok(version)
}

/// The stored format, which must be at least 1 for a host to use the schema.
pub async fn require(client: &Client) -> Result<Format> {
    let version = stored(client).await?;
    ensure!(version >= 1, "txhost's tables are missing; run `txhost migrate`");
    Ok(Format(version))
}

/// A stored format that hosts can serve.
#[derive(Clone, Copy)]
pub struct Format(usize);

impl Format {
    pub fn is_latest(self) -> bool {
        self.0 == FORMAT
    }

    /// Fails unless this is the latest format, which the config key `key` needs.
    pub fn require_latest(self, key: &str) -> Result<()> {
        ensure!(self.is_latest(), "{key} needs newer tables; run `txhost migrate`");
        Ok(())
    }
}

/// Creates or upgrades the schema, in the caller's transaction.
pub(crate) async fn upgrade(client: &Client) -> Result<()> {
    for (index, sql) in UPGRADES.iter().enumerate().skip(stored(client).await?) {
        client
            .batch_execute(&format!("{sql}; UPDATE txhost.format SET version = {}", index + 1))
            .await?;
    }
    Ok(())
}
