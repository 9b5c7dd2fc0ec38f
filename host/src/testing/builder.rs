//! Sets a test's host up.

use std::collections::BTreeMap;
use std::path::PathBuf;
use std::sync::Arc;

use anyhow::{Context, Result};
use tokio::sync::{Mutex, OnceCell};
use txhost_pg::cluster::Database;

use super::TestApp;
use super::databases::{Mode, Schema, TestDatabase};
use crate::config::{Config, Nodes};
use crate::invocation::{Host, LoadedConfig, Release};
use crate::project::{Project, Purpose};
use crate::runtime::Engine;

/// Choices for a [`TestApp`].
#[derive(Clone, Debug)]
#[must_use]
pub struct Builder {
    folder: PathBuf,
    component: Option<String>,
    wasm: Option<PathBuf>,
    database_url: Option<String>,
}

impl TestApp {
    /// Choices for the guest in `folder`, which holds its `txhost.toml` and `migrations`.
    pub fn builder(folder: impl Into<PathBuf>) -> Builder {
        let database_url = std::env::var("TXHOST_TEST_URL").ok().filter(|url| !url.is_empty());
        Builder { folder: folder.into(), component: None, wasm: None, database_url }
    }

    /// The guest in `folder`, in [shared](Builder::shared) mode.
    pub async fn shared(folder: impl Into<PathBuf>) -> Result<Self> {
        Self::builder(folder).shared().await
    }

    /// The guest in `folder`, in [separate](Builder::separate) mode.
    pub async fn separate(folder: impl Into<PathBuf>) -> Result<Self> {
        Self::builder(folder).separate().await
    }
}

impl Builder {
    /// Which component of the config is under test, if it has several.
    pub fn component(self, name: &str) -> Self {
        Self { component: Some(name.to_owned()), ..self }
    }

    /// A component that is already built, in place of building the folder.
    pub fn wasm(self, file: impl Into<PathBuf>) -> Self {
        Self { wasm: Some(file.into()), ..self }
    }

    /// A server on which to create the tests' databases, in place of `TXHOST_TEST_URL` or a private
    /// one.
    pub fn database_url(self, url: &str) -> Self {
        Self { database_url: Some(url.to_owned()), ..self }
    }

    /// The test and the guest share one transaction, which is rolled back at the end.
    pub async fn shared(self) -> Result<TestApp> {
        self.start(Mode::Shared).await
    }

    /// The guest really commits, in a database cloned for this test.
    pub async fn separate(self) -> Result<TestApp> {
        self.start(Mode::Separate).await
    }

    pub(crate) fn config_file(&self) -> PathBuf {
        Project::new(&self.folder).config_file()
    }

    async fn start(self, mode: Mode) -> Result<TestApp> {
        let project = Project::new(&self.folder);
        let mut config = Config::load_with(&project.config_file(), Nodes::Replaced)?;
        let name = Project::component_name(&config, self.component.as_deref())?;
        config.components.retain(|other, _| *other == name);
        let settings = &config.components[&name];
        let (engine, release) = self.release().await?;

        let (mut databases, mut owned) = (BTreeMap::new(), Vec::new());
        for key in &settings.databases {
            let migrations = project.migrations(settings, key)?;
            let schema = Schema {
                component: &name,
                database: key,
                tenants: settings.tenants(),
                migrations: &migrations,
            };
            let database =
                TestDatabase::create(self.database_url.as_deref(), &schema, mode).await?;
            let mut nodes = config.databases[key].clone();
            (nodes.master, nodes.pooler) = (vec![database.endpoint.clone()], false);
            if mode == Mode::Shared {
                nodes.pool_size = 1;
            }
            nodes.in_test_transaction = mode == Mode::Shared;
            databases.insert(key.clone(), Arc::new(Database::new(key, nodes, None)));
            owned.push(database);
        }
        let mut loaded = LoadedConfig { config, databases, components: Vec::new(), tls: None };
        loaded.set_release(&name, Some(release)).await?;
        TestApp::new(Host::new(engine, loaded, Default::default()), owned).await
    }

    /// Built and compiled once for all the tests of a process.
    async fn release(&self) -> Result<(Arc<Engine>, Release)> {
        static ENGINE: OnceCell<Arc<Engine>> = OnceCell::const_new();
        static PROGRAMS: Mutex<BTreeMap<PathBuf, Release>> = Mutex::const_new(BTreeMap::new());
        let new_engine = async || Engine::new(1024, usize::MAX, None).map(Arc::new);
        let engine = ENGINE.get_or_try_init(new_engine).await?;
        let mut programs = PROGRAMS.lock().await;
        let key = self.wasm.as_ref().unwrap_or(&self.folder);
        if !programs.contains_key(key) {
            let (wasm, project) = (self.wasm.clone(), Project::new(&self.folder));
            let build = move || wasm.map_or_else(|| project.build(Purpose::Development), Ok);
            let wasm = tokio::task::spawn_blocking(build).await??;
            programs.insert(key.clone(), Release::from_file(engine, &wasm).await?);
        }
        Ok((engine.clone(), programs.get(key).context("the program was just compiled")?.clone()))
    }
}
