//! Fetches the version of a component that `txhost deploy` stored.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context as _, Result};
use tokio::time::timeout;
use tracing::warn;
use txhost_pg::cluster::{Database, HostConnection, ListenConnection};
use txhost_store::versions::{self, Version};
use txhost_store::{UnusableSchema, access, format};

use super::Release;
use crate::config::Config;
use crate::runtime::Engine;

/// One log filter covers all that is said about deploys.
const LOG_TARGET: &str = "txhost::invocation::deployments";
pub(super) const QUERY_TIMEOUT: Duration = Duration::from_secs(10);
const DOWNLOAD_TIMEOUT: Duration = Duration::from_secs(60);

pub(super) fn new_connection() -> ListenConnection {
    ListenConnection::new("deploys", versions::CHANNEL)
}

/// The release to serve after a start or a reload. Only `UnusableSchema` is an error. After any
/// other problem the host keeps `served`, and `deployments::follow` tries again.
pub(super) async fn first_release(
    engine: &Arc<Engine>,
    config: &Config,
    databases: &BTreeMap<String, Arc<Database>>,
    name: &str,
    served: Option<Release>,
) -> Result<Option<Release>> {
    let loading = async {
        let database = &databases[config.first_database_of(name)?];
        let mut connection = new_connection();
        let link = connection.connect(database).await?;
        let version =
            look_up(link, name).await?.context("nothing is deployed yet; run `txhost deploy`")?;
        let wasm = download(link, config, database, name, &version).await?;
        match served.clone().filter(|served| served.version.as_ref() == Some(&version)) {
            Some(unchanged) => Ok(unchanged),
            None => Release::compile(engine, wasm, Some(version)).await,
        }
    };
    match loading.await {
        Ok(release) => Ok(Some(release)),
        Err(error) if error.is::<UnusableSchema>() => Err(error),
        Err(e) => {
            warn!(target: LOG_TARGET, component = %name, "no stored version was loaded: {e:#}");
            Ok(served)
        }
    }
}

pub(super) async fn look_up(link: &HostConnection, name: &str) -> Result<Option<Version>> {
    let looking = async {
        match format::stored(&link.client).await? {
            0 => Ok(None),
            _ => versions::current(&link.client, name).await,
        }
    };
    timeout(QUERY_TIMEOUT, looking).await?
}

pub(super) async fn download(
    link: &HostConnection,
    config: &Config,
    database: &Database,
    name: &str,
    version: &Version,
) -> Result<Vec<u8>> {
    let downloading = async {
        // Another table of the config may reach the same database as another role.
        let master = database.master().await?;
        let endpoints =
            config.databases.values().flat_map(|other| other.master.iter().chain(&other.replicas));
        let mut roles: Vec<_> = endpoints
            .filter(|other| {
                other.to_string() == master.to_string() && other.database() == master.database()
            })
            .filter_map(|other| other.user().map(str::to_owned))
            .collect();
        roles.push(access::session_role(&link.client).await?);
        access::require_read_only(&link.client, &roles).await?;
        versions::download(link, name, version.number).await
    };
    timeout(DOWNLOAD_TIMEOUT, downloading).await?
}
