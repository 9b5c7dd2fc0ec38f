//! Everything that invocations share.

use std::sync::Arc;

use arc_swap::ArcSwap;
use percent_encoding::percent_decode_str;
use tokio::sync::Semaphore;
use tokio_util::sync::CancellationToken;
use tokio_util::task::TaskTracker;
use txhost_pg::budget::Budget;

use super::admission::Admission;
use super::{Component, LoadedConfig, Release};
use crate::config::Config;
use crate::observe::Observers;
use crate::runtime::{Engine, InstancePool};

/// The least budget for unread responses, however low `max_buffered` is set.
const MIN_UNREAD_BYTES: usize = 16 << 20;

/// The engine, the limits and the current config of one running host.
pub(crate) struct Host {
    pub engine: Arc<Engine>,
    pub admission: Admission,
    pub instances: Arc<InstancePool>,
    pub observers: Observers,
    /// The request bodies held in memory.
    pub buffered: Budget,
    /// The responses that their clients have yet to read.
    pub unread: Budget,
    /// One permit for each client connection.
    pub connections: Arc<Semaphore>,
    pub loaded: ArcSwap<LoadedConfig>,
    reloading: tokio::sync::Mutex<()>,
    /// Invocations and client connections, for a shutdown to wait on.
    pub tasks: TaskTracker,
    /// Cancelled when a shutdown begins: the host takes no new work.
    pub draining: CancellationToken,
    /// Cancelled when the grace period ends: running invocations roll back.
    pub stopping: CancellationToken,
}

impl Host {
    pub async fn load(config: Config, observers: Observers) -> anyhow::Result<Arc<Self>> {
        let (max_memory, cache_dir) = (config.instance_memory(), config.cache_dir.as_deref());
        let engine = Arc::new(Engine::new(config.max_concurrent, max_memory, cache_dir)?);
        let loaded = LoadedConfig::load(&engine, config, None).await?;
        Ok(Self::new(engine, loaded, observers))
    }

    pub fn new(engine: Arc<Engine>, loaded: LoadedConfig, observers: Observers) -> Arc<Self> {
        Arc::new(Self {
            engine,
            observers,
            instances: InstancePool::new(
                loaded.config.max_concurrent,
                loaded.config.instance_memory(),
            ),
            admission: Admission::new(loaded.config.max_concurrent, loaded.config.max_waiting),
            buffered: Budget::new(loaded.config.max_buffered),
            unread: Budget::new(loaded.config.max_buffered.max(MIN_UNREAD_BYTES)),
            connections: Arc::new(Semaphore::new(loaded.config.max_connections)),
            loaded: ArcSwap::from_pointee(loaded),
            reloading: tokio::sync::Mutex::default(),
            tasks: TaskTracker::new(),
            draining: CancellationToken::new(),
            stopping: CancellationToken::new(),
        })
    }

    /// Serves `config` from now on. On an error nothing changes.
    pub async fn reload(&self, mut config: Config) -> anyhow::Result<()> {
        let _one_at_a_time = self.reloading.lock().await;
        let old = self.loaded.load_full();
        for key in config.keep_fixed_keys(&old.config) {
            tracing::warn!("the change to `{key}` takes effect only after a restart");
        }
        let new = LoadedConfig::load(&self.engine, config, Some(&old)).await?;
        // The old config serves until the new pools have probed their nodes.
        futures_util::future::join_all(new.databases.values().map(|database| database.probed()))
            .await;
        self.replace(new);
        Ok(())
    }

    /// Serves a newly deployed version. Running invocations finish on the old one.
    pub(super) async fn swap(&self, name: &str, release: Release) -> anyhow::Result<()> {
        let _one_at_a_time = self.reloading.lock().await;
        let mut new = LoadedConfig::clone(&self.loaded.load());
        // A reload may have removed the component, or given it a `source`, since the download.
        if new.config.component(name).is_ok_and(|settings| settings.source.is_none()) {
            new.set_release(name, Some(release)).await?;
            self.replace(new);
        }
        Ok(())
    }

    fn replace(&self, loaded: LoadedConfig) {
        let max_memory = loaded.config.instance_memory();
        self.loaded.store(Arc::new(loaded));
        self.instances.reconfigure(max_memory);
    }

    /// The component whose route is the longest prefix of `path`, in whole segments.
    pub fn route(&self, path: &str) -> Option<Arc<Component>> {
        // `%61` is `a`, but `%2F` is no slash.
        let is_same = |own: &str, given: &str| {
            own == given || percent_decode_str(own).eq(percent_decode_str(given))
        };
        let serves = |route: &str| {
            let mut segments = path.split('/');
            route.split('/').all(|own| segments.next().is_some_and(|given| is_same(own, given)))
        };
        let components = &self.loaded.load().components;
        components.iter().find(|component| serves(&component.config.route)).cloned()
    }
}
