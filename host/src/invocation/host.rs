//! Everything that invocations share.

use std::collections::BTreeMap;
use std::sync::Arc;

use anyhow::Context as _;
use arc_swap::ArcSwap;
use tokio_util::sync::CancellationToken;
use tokio_util::task::TaskTracker;

use super::admission::Admission;
use super::{Component, compile_file};
use crate::cluster::Database;
use crate::config::Config;
use crate::runtime::Engine;
use crate::session::Budget;

pub(crate) struct Host {
    pub engine: Arc<Engine>,
    pub admission: Admission,
    /// The request bodies held in memory.
    pub buffered: Budget,
    pub loaded: ArcSwap<Loaded>,
    reloading: tokio::sync::Mutex<()>,
    /// Invocations and client connections, for a shutdown to wait on.
    pub tasks: TaskTracker,
    /// Take no new work.
    pub draining: CancellationToken,
    /// Roll back what still runs.
    pub stopping: CancellationToken,
}

/// One config, with its databases and components.
pub(crate) struct Loaded {
    pub config: Config,
    pub databases: BTreeMap<String, Arc<Database>>,
    /// Longest route first.
    pub components: Vec<Arc<Component>>,
}

impl Loaded {
    pub fn new(
        config: Config,
        databases: BTreeMap<String, Arc<Database>>,
        mut components: Vec<Arc<Component>>,
    ) -> Self {
        components.sort_by_key(|component| std::cmp::Reverse(component.config.route.len()));
        Self { config, databases, components }
    }

    /// A database whose settings are as in `previous` keeps its pools.
    async fn load(
        engine: &Arc<Engine>,
        config: Config,
        previous: Option<&Self>,
    ) -> anyhow::Result<Self> {
        let databases = config.databases.iter().map(|(name, settings)| {
            let database = match previous.and_then(|previous| previous.databases.get(name)) {
                Some(old) if old.settings == *settings => old.clone(),
                old => Arc::new(Database::new(name, settings.clone(), old.map(Arc::as_ref))),
            };
            (name.clone(), database)
        });
        let databases = databases.collect();
        let mut components = Vec::new();
        for (name, settings) in &config.components {
            let source = settings.source.as_ref().with_context(|| {
                format!("component {name} has no `source`; name its .wasm file")
            })?;
            let program =
                compile_file(engine, source).await.with_context(|| format!("component {name}"))?;
            components.push(Arc::new(Component::new(name, settings, &databases, program)?));
        }
        Ok(Self::new(config, databases, components))
    }
}

impl Host {
    pub async fn load(config: Config) -> anyhow::Result<Arc<Self>> {
        let engine = Arc::new(Engine::new(config.max_concurrent, config.cache_dir.as_deref())?);
        let loaded = Loaded::load(&engine, config, None).await?;
        Ok(Self::new(engine, loaded))
    }

    pub fn new(engine: Arc<Engine>, loaded: Loaded) -> Arc<Self> {
        Arc::new(Self {
            engine,
            admission: Admission::new(loaded.config.max_concurrent, loaded.config.max_waiting),
            buffered: Budget::new(loaded.config.max_buffered),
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
        let new = Loaded::load(&self.engine, config, Some(&old)).await?;
        // Until new pools know their nodes, the old ones serve.
        futures_util::future::join_all(new.databases.values().map(|database| database.probed()))
            .await;
        self.loaded.store(Arc::new(new));
        Ok(())
    }

    /// The component whose route is the longest prefix of `path`, in whole segments.
    pub fn route(&self, path: &str) -> Option<Arc<Component>> {
        let serves = |route: &str| {
            path.strip_prefix(route).is_some_and(|rest| rest.is_empty() || rest.starts_with('/'))
        };
        self.loaded
            .load()
            .components
            .iter()
            .find(|component| serves(&component.config.route))
            .cloned()
    }
}
