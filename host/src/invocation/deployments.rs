//! Swaps in each version that `txhost deploy` stores while the host runs.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context as _, Result};
use tokio::time::error::Elapsed;
use tokio::time::timeout;
use txhost_pg::cluster::ListenConnection;
use txhost_store::statements;
use txhost_store::versions::Version;

use super::download::{QUERY_TIMEOUT, download, look_up, new_connection};
use super::{Component, Host, Release, WarnOnce};

/// Polling covers a notification that was missed, or that a pooler cannot carry.
const POLL_INTERVAL: Duration = Duration::from_secs(1);

/// Follows the deploys to one database, and clears its statement cache after each. Never returns.
pub(crate) async fn follow(host: &Host, database: &str) {
    let mut follower = Follower { host, connection: new_connection(), unloadable: BTreeMap::new() };
    let (mut warning, mut recording) = (WarnOnce::default(), WarnOnce::default());
    loop {
        let mut stored: Vec<_> =
            host.loaded.load().components_stored_in(database).cloned().collect();
        stored.retain(|component| component.config.source.is_none());
        let (mut outcome, mut recorded) = (Ok(()), Ok(()));
        for component in &stored {
            recorded = recorded.and(follower.record(component).await);
            outcome = outcome.and(follower.catch_up(component).await);
        }
        let has_stalled = [&outcome, &recorded]
            .iter()
            .any(|done| done.as_ref().is_err_and(|error| error.is::<Elapsed>()));
        if has_stalled || (stored.is_empty() && !follower.listen(database).await) {
            follower.connection.disconnect();
        }
        warning.warn_if_new(database, "deploys cannot be followed", outcome);
        recording.warn_if_new(database, "statements cannot be recorded", recorded);
        drop(stored);
        if follower.connection.notified(POLL_INTERVAL).await {
            host.loaded.load().databases.get(database).inspect(|stored| stored.forget_plans());
        }
    }
}

struct Follower<'a> {
    host: &'a Host,
    connection: ListenConnection,
    /// The version of each component that failed to load, and is not tried again.
    unloadable: BTreeMap<Arc<str>, Version>,
}

impl Follower<'_> {
    /// Listens for migrations, which make prepared statements stale. False if it cannot connect, or
    /// need not, as behind a pooler.
    async fn listen(&mut self, database: &str) -> bool {
        let first_database = self
            .host
            .loaded
            .load()
            .components_stored_in(database)
            .find_map(|component| component.first_database().cloned());
        let Some(first_database) =
            first_database.filter(|first_database| !first_database.settings.pooler)
        else {
            return false;
        };
        matches!(timeout(QUERY_TIMEOUT, self.connection.connect(&first_database)).await, Ok(Ok(_)))
    }

    /// Stores the statements that the component has run for the first time.
    async fn record(&mut self, component: &Component) -> Result<()> {
        let recorder =
            component.grants.recorder.as_ref().filter(|recorder| !recorder.unstored(1).is_empty());
        let (Some(recorder), Some(version), Some(first_database)) =
            (recorder, component.version(), component.first_database())
        else {
            return Ok(());
        };
        let recording = async {
            let link = self.connection.connect(first_database).await?;
            statements::record(&link.client, &component.name, version.number, recorder).await
        };
        timeout(QUERY_TIMEOUT, recording).await?
    }

    async fn catch_up(&mut self, component: &Component) -> Result<()> {
        let (name, first_database) =
            (&component.name, component.first_database().context("it has no database")?);
        let link = timeout(QUERY_TIMEOUT, self.connection.connect(first_database)).await??;
        let Some(version) = look_up(link, name).await? else {
            return Ok(());
        };
        if component.version() == Some(&version) || self.unloadable.get(name) == Some(&version) {
            return Ok(());
        }
        // The migrations are in force already, also for the old code.
        first_database.forget_plans();
        let wasm =
            download(link, &self.host.loaded.load_full().config, first_database, name, &version)
                .await?;
        let swapping = async {
            let release = Release::compile(&self.host.engine, wasm, Some(version.clone())).await?;
            self.host.swap(name, release).await
        };
        match swapping.await {
            Ok(()) => {
                self.unloadable.remove(name);
                tracing::info!(component = %name, "serving version {}", version.number);
            }
            Err(error) => {
                tracing::error!(
                    component = %name,
                    "version {} cannot be loaded, so this host keeps what it had: {error:#}",
                    version.number,
                );
                self.unloadable.insert(name.clone(), version);
            }
        }
        Ok(())
    }
}
