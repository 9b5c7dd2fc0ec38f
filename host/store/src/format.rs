//! The layout of the `txhost` schema, and its upgrades.

use anyhow::{Result, ensure};
use tokio_postgres::Client;

use crate::Refusal;

/// Format N is what the first N of these make. A released one never changes; add another.
const UPGRADES: &[&str] = &[include_str!("format_1.sql"), include_str!("format_2.sql")];

/// The format that this build writes.
pub const FORMAT: usize = UPGRADES.len();

/// The stored format, or 0 if there is no `txhost` schema. A newer one than this build knows is an error.
pub async fn stored(client: &Client) -> Result<usize> {
    let sql = "SELECT EXISTS (SELECT FROM pg_catalog.pg_tables WHERE schemaname = 'txhost' AND tablename = 'format')";
    if !client.query_typed_one(sql, &[]).await?.try_get(0)? {
        return Ok(0);
    }
    let version: i32 =
        client.query_typed_one("SELECT version FROM txhost.format", &[]).await?.try_get(0)?;
    let version = usize::try_from(version)?;
    ensure!(version <= FORMAT, Refusal::NewerFormat(version));
    Ok(version)
}

/// Fails unless the schema has what a host uses, which is all there from format 1 on.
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

    /// Fails unless it is new enough for the config key `key`.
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
