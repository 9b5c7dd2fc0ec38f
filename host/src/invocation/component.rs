//! A component as the host serves it: its code, its config and its grants.

use std::collections::BTreeMap;
use std::path::Path;
use std::sync::Arc;

use anyhow::{Context as _, anyhow};
use sha2::{Digest, Sha256};
use txhost_pg::cluster::Database;
use txhost_session::{Grants, StatementRecorder};
use txhost_store::versions::Version;

use super::pacer::Pacer;
use crate::config::ComponentConfig;
use crate::runtime::{App, Engine, Program};

/// A component of the config, with its grants and its current code.
pub(crate) struct Component {
    pub name: Arc<str>,
    pub config: Arc<ComponentConfig>,
    pub grants: Arc<Grants>,
    /// `None` until a deployed version has been loaded.
    pub release: Option<Release>,
    /// The release, loaded with the config.
    pub app: Option<Arc<App>>,
    /// `None` if its instances are small, and so cost little to have many of.
    pub(super) pacer: Option<Pacer>,
}

/// Code that is ready to run.
#[derive(Clone)]
pub(crate) struct Release {
    pub program: Arc<Program>,
    /// `None` if the code came from a file.
    pub version: Option<Version>,
    /// The version's number, or the start of the file's digest.
    pub label: Arc<str>,
}

impl Component {
    pub async fn new(
        name: &str,
        config: &ComponentConfig,
        databases: &BTreeMap<String, Arc<Database>>,
        release: Option<Release>,
    ) -> anyhow::Result<Arc<Self>> {
        let granted = config.databases.iter().map(|name| {
            databases.get(name).cloned().with_context(|| format!("there is no database {name}"))
        });
        let config = Arc::new(config.clone());
        let app = match &release {
            Some(release) => Some(App::load(name, &release.program, &config).await?),
            None => None,
        };
        let is_deployed = release.as_ref().is_some_and(|release| release.version.is_some());
        let grants = Arc::new(Grants {
            component: name.into(),
            databases: granted.collect::<anyhow::Result<_>>()?,
            schemas: config.schemas.clone(),
            shared_schemas: config.shared_schemas[..].into(),
            limits: config.limits.clone(),
            two_phase: config.two_phase,
            jobs: app.as_ref().map(|app| app.jobs().to_vec()).unwrap_or_default(),
            recorder: (is_deployed && config.record_statements).then(StatementRecorder::default),
        });
        for (job, _) in config.job_limits.iter().filter(|_| release.is_some()) {
            grants.check_job(job, "null").map_err(|error| anyhow!("job_limits: {error}"))?;
        }
        for schedule in config.schedules.iter().filter(|_| release.is_some()) {
            grants
                .check_job(&schedule.job, "null")
                .map_err(|error| anyhow!("in `schedules`, {error}"))?;
        }
        let pacer = app.as_ref().is_some_and(|app| app.has_large_instances()).then(Pacer::new);
        Ok(Arc::new(Self { name: name.into(), config, grants, release, app, pacer }))
    }

    /// Whether the component uses txhost's tables while it runs.
    pub fn uses_txhost_tables(&self) -> bool {
        self.config.idempotency || self.config.two_phase || !self.grants.jobs.is_empty()
    }

    /// The database that holds the component's versions, jobs and idempotency keys.
    pub fn first_database(&self) -> Option<&Arc<Database>> {
        self.grants.databases.first()
    }

    /// The version being served. `None` if the code came from a file, or is not loaded.
    pub fn version(&self) -> Option<&Version> {
        self.release.as_ref()?.version.as_ref()
    }
}

impl Release {
    pub async fn compile(
        engine: &Arc<Engine>,
        wasm: Vec<u8>,
        version: Option<Version>,
    ) -> anyhow::Result<Self> {
        let label = match &version {
            Some(version) => version.number.to_string(),
            None => format!("{:.8x}", Sha256::digest(&wasm)),
        };
        let engine = engine.clone();
        let program = tokio::task::spawn_blocking(move || engine.compile(&wasm)).await??;
        Ok(Self { program, version, label: label.into() })
    }

    pub async fn from_file(engine: &Arc<Engine>, path: &Path) -> anyhow::Result<Self> {
        Self::compile(engine, read_wasm(path).await?, None)
            .await
            .with_context(|| path.display().to_string())
    }
}

pub(crate) async fn read_wasm(path: &Path) -> anyhow::Result<Vec<u8>> {
    let wasm = tokio::fs::read(path).await;
    wasm.with_context(|| format!("cannot read {}; build it, or correct the path", path.display()))
}
