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

impl Host {
    pub async fn load(config: Config) -> anyhow::Result<Arc<Self>> {
        let engine = Arc::new(Engine::new(config.max_concurrent, config.cache_dir.as_deref())?);
        let databases = config
            .databases
            .iter()
            .map(|(name, settings)| (name.clone(), Database::new(name, settings.clone(), false)));
        let databases = databases.collect();
        let mut components = Vec::new();
        for (name, settings) in &config.components {
            let source = settings.source.as_ref().with_context(|| {
                format!("component {name} has no `source`; name its .wasm file")
            })?;
            let program =
                compile_file(&engine, source).await.with_context(|| format!("component {name}"))?;
            components.push(Component::new(name, settings, &databases, program)?);
        }
        Ok(Self::new(engine, config, databases, components))
    }

    pub fn new(
        engine: Arc<Engine>,
        config: Config,
        databases: BTreeMap<String, Arc<Database>>,
        components: Vec<Component>,
    ) -> Arc<Self> {
        let mut components: Vec<_> = components.into_iter().map(Arc::new).collect();
        components.sort_by_key(|component| std::cmp::Reverse(component.config.route.len()));
        Arc::new(Self {
            engine,
            admission: Admission::new(config.max_concurrent, config.max_waiting),
            buffered: Budget::new(config.max_buffered),
            loaded: ArcSwap::from_pointee(Loaded { config, databases, components }),
            tasks: TaskTracker::new(),
            draining: CancellationToken::new(),
            stopping: CancellationToken::new(),
        })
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
