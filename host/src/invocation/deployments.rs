//! Loads what `txhost deploy` stored, and follows it as it changes.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context as _, Result};
use tokio::time::error::Elapsed;
use tokio::time::timeout;
use txhost_pg::cluster::{Database, HostConnection, ListenConnection};
use txhost_store::versions::{self, Version};
use txhost_store::{Refusal, access, format, statements};

use super::{Component, Host, Loaded, Release, WarnOnce};
use crate::runtime::Engine;

/// For a notification that was missed, or that a pooler cannot carry.
const POLL_INTERVAL: Duration = Duration::from_secs(1);
const QUERY_TIMEOUT: Duration = Duration::from_secs(10);
const DOWNLOAD_TIMEOUT: Duration = Duration::from_secs(60);

fn listener() -> ListenConnection {
    ListenConnection::new("deploys", versions::CHANNEL)
}

/// What to serve from a start or a reload on. Only a refusal is an error; the rest may mend itself.
pub(super) async fn first_release(
    engine: &Arc<Engine>,
    loaded: &Loaded,
    name: &str,
    served: Option<Release>,
) -> Result<Option<Release>> {
    let loading = async {
        let home = &loaded.databases[loaded.config.home_of(name)?];
        let mut listener = listener();
        let link = listener.connect(home).await?;
        let version =
            look_up(link, name).await?.context("nothing is deployed yet; run `txhost deploy`")?;
        let wasm = download(link, loaded, home, name, &version).await?;
        match served.clone().filter(|served| served.version.as_ref() == Some(&version)) {
            Some(unchanged) => Ok(unchanged),
            None => Release::compile(engine, wasm, Some(version)).await,
        }
    };
    match loading.await {
        Ok(release) => Ok(Some(release)),
        Err(error) if error.is::<Refusal>() => Err(error),
        Err(error) => {
            tracing::warn!(component = %name, "no stored version was loaded: {error:#}");
            Ok(served)
        }
    }
}

async fn look_up(link: &HostConnection, name: &str) -> Result<Option<Version>> {
    let looking = async {
        match format::stored(&link.client).await? {
            0 => Ok(None),
            _ => versions::current(&link.client, name).await,
        }
    };
    timeout(QUERY_TIMEOUT, looking).await?
}

async fn download(
    link: &HostConnection,
    loaded: &Loaded,
    home: &Database,
    name: &str,
    version: &Version,
) -> Result<Vec<u8>> {
    let downloading = async {
        // Another table of the config may reach the same database as another role.
        let master = home.master().await?;
        let endpoints = loaded
            .config
            .databases
            .values()
            .flat_map(|other| other.master.iter().chain(&other.replicas));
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

/// Keeps the components that are stored in one database up to date, and its statement cache. It never ends by itself.
pub(crate) async fn follow(host: &Host, database: &str) {
    let mut follower = Follower { host, listener: listener(), unloadable: BTreeMap::new() };
    let (mut warning, mut recording) = (WarnOnce::default(), WarnOnce::default());
    loop {
        let stored: Vec<_> = host
            .loaded
            .load()
            .residents(database)
            .filter(|component| component.config.source.is_none())
            .cloned()
            .collect();
        let (mut outcome, mut recorded) = (Ok(()), Ok(()));
        for component in &stored {
            recorded = recorded.and(follower.record(component).await);
            outcome = outcome.and(follower.catch_up(component).await);
        }
        let has_stalled = [&outcome, &recorded]
            .iter()
            .any(|done| done.as_ref().is_err_and(|error| error.is::<Elapsed>()));
        if has_stalled || (stored.is_empty() && !follower.listen(database).await) {
            follower.listener.disconnect();
        }
        warning.about(database, "deploys cannot be followed", outcome);
        recording.about(database, "statements cannot be recorded", recorded);
        drop(stored);
        if follower.listener.notified(POLL_INTERVAL).await {
            host.loaded.load().databases.get(database).inspect(|home| home.forget_plans());
        }
    }
}

struct Follower<'a> {
    host: &'a Host,
    listener: ListenConnection,
    /// Compiling these again would only fail again.
    unloadable: BTreeMap<Arc<str>, Version>,
}

impl Follower<'_> {
    /// Listens for migrations, where statements are prepared. False if it does not.
    async fn listen(&mut self, database: &str) -> bool {
        let home = self
            .host
            .loaded
            .load()
            .residents(database)
            .find_map(|component| component.home().cloned());
        let Some(home) = home.filter(|home| !home.settings.pooler) else { return false };
        matches!(timeout(QUERY_TIMEOUT, self.listener.connect(&home)).await, Ok(Ok(_)))
    }

    /// Stores the statements that it has run for the first time.
    async fn record(&mut self, component: &Component) -> Result<()> {
        let seen = component.grants.recorder.as_ref().filter(|seen| !seen.unstored(1).is_empty());
        let (Some(seen), Some(version), Some(home)) = (seen, component.version(), component.home())
        else {
            return Ok(());
        };
        let recording = async {
            let link = self.listener.connect(home).await?;
            statements::record(&link.client, &component.name, version.number, seen).await
        };
        timeout(QUERY_TIMEOUT, recording).await?
    }

    async fn catch_up(&mut self, component: &Component) -> Result<()> {
        let (name, home) = (&component.name, component.home().context("it has no database")?);
        let link = timeout(QUERY_TIMEOUT, self.listener.connect(home)).await??;
        let Some(version) = look_up(link, name).await? else {
            return Ok(());
        };
        if component.version() == Some(&version) || self.unloadable.get(name) == Some(&version) {
            return Ok(());
        }
        // The migrations are in force already, also for the old code.
        home.forget_plans();
        let wasm = download(link, &self.host.loaded.load_full(), home, name, &version).await?;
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
                tracing::error!(component = %name, "version {} cannot be loaded, so this host keeps what it had: {error:#}", version.number);
                self.unloadable.insert(name.clone(), version);
            }
        }
        Ok(())
    }
}
