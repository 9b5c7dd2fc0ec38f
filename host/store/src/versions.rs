//! Deployed components.

use anyhow::{Context, Result};
use sha2::{Digest, Sha256};
use tokio_postgres::Client;
use tokio_postgres::types::Type;
use txhost_pg::cluster::HostConnection;

use crate::Owner;

/// Notified when the schema, or the version to serve, has changed.
pub const CHANNEL: &str = "txhost_deploys";
pub const MAX_COMPONENT_BYTES: usize = 256 << 20;
const VERSIONS_KEPT: i32 = 20;

/// The version of a component that hosts should serve.
#[derive(Clone, PartialEq)]
pub struct Version {
    pub number: i32,
    pub digest: String,
    pub deployed_at: std::time::SystemTime,
}

pub async fn current(client: &Client, component: &str) -> Result<Option<Version>> {
    let sql = "SELECT version, digest, deployed_at FROM txhost.components JOIN txhost.versions USING (version) \
               WHERE name = $1 AND component = $1";
    let Some(row) = client.query_typed_opt(sql, &[(&component, Type::TEXT)]).await? else {
        return Ok(None);
    };
    Ok(Some(Version {
        number: row.try_get(0)?,
        digest: row.try_get(1)?,
        deployed_at: row.try_get(2)?,
    }))
}

pub async fn download(
    connection: &HostConnection,
    component: &str,
    version: i32,
) -> Result<Vec<u8>> {
    connection.accept_messages_of(MAX_COMPONENT_BYTES + 1024);
    let sql = "SELECT wasm FROM txhost.versions WHERE component = $1 AND version = $2";
    let row = connection
        .client
        .query_typed_one(sql, &[(&component, Type::TEXT), (&version, Type::INT4)])
        .await?;
    Ok(row.try_get(0)?)
}

pub(crate) fn digest(wasm: &[u8]) -> String {
    format!("{:x}", Sha256::digest(wasm))
}

impl Owner {
    /// The version that hosts serve, if one has been deployed.
    pub async fn serving(&self, component: &str) -> Result<Option<i32>> {
        if crate::format::stored(self.client()).await? == 0 {
            return Ok(None);
        }
        Ok(current(self.client(), component).await?.map(|version| version.number))
    }

    /// Stores a version without serving it, and returns its number.
    pub async fn upload(&self, component: &str, wasm: &[u8]) -> Result<i32> {
        let sql = "INSERT INTO txhost.versions (component, version, digest, wasm, previous) \
                   SELECT $1, coalesce(max(version), 0) + 1, $2, $3, (SELECT version FROM txhost.components WHERE name = $1) \
                   FROM txhost.versions WHERE component = $1 RETURNING version";
        let digest = digest(wasm);
        Ok(self.client().query_one(sql, &[&component, &digest, &wasm]).await?.try_get(0)?)
    }

    /// Has every host serve `version` once the owner commits, and deletes old versions.
    pub async fn activate(&self, component: &str, version: i32) -> Result<()> {
        let client = self.client();
        let sql = "INSERT INTO txhost.components VALUES ($1, $2) \
                   ON CONFLICT (name) DO UPDATE SET version = $2";
        client.execute(sql, &[&component, &version]).await?;
        let sql = "DELETE FROM txhost.versions WHERE component = $1 AND version <= $2::int - $3::int AND version \
                   IS DISTINCT FROM (SELECT previous FROM txhost.versions WHERE component = $1 AND version = $2)";
        client.execute(sql, &[&component, &version, &VERSIONS_KEPT]).await?;
        Ok(client.batch_execute(&format!("NOTIFY {CHANNEL}")).await?)
    }

    /// The version that the current one replaced.
    pub async fn previous(&self, component: &str) -> Result<i32> {
        let current = self.serving(component).await?;
        let current = current.with_context(|| format!("{component} has never been deployed"))?;
        let sql = "SELECT old.version FROM txhost.versions new JOIN txhost.versions old USING (component) \
                   WHERE component = $1 AND new.version = $2 AND old.version = new.previous";
        let row = self.client().query_opt(sql, &[&component, &current]).await?;
        let missing = || {
            format!(
                "no version of {component} before {current} is stored; \
                 deploy the file that you want"
            )
        };
        Ok(row.with_context(missing)?.try_get(0)?)
    }
}
