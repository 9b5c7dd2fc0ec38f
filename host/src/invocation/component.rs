//! A component as the host serves it: its code, its config and its grants.

use std::collections::BTreeMap;
use std::path::Path;
use std::sync::Arc;

use anyhow::Context as _;

use crate::cluster::Database;
use crate::config::ComponentConfig;
use crate::runtime::{Engine, Program};
use crate::session::Grants;

pub(crate) struct Component {
    pub name: Arc<str>,
    pub config: Arc<ComponentConfig>,
    pub grants: Arc<Grants>,
    pub program: Arc<Program>,
}

impl Component {
    pub fn new(
        name: &str,
        config: &ComponentConfig,
        databases: &BTreeMap<String, Arc<Database>>,
        program: Arc<Program>,
    ) -> anyhow::Result<Self> {
        let granted = config.databases.iter().map(|name| {
            databases.get(name).cloned().with_context(|| format!("there is no database {name}"))
        });
        let grants = Grants {
            component: name.into(),
            databases: granted.collect::<anyhow::Result<_>>()?,
            schemas: config.schemas.clone(),
            limits: config.limits.clone(),
        };
        Ok(Self {
            name: name.into(),
            config: Arc::new(config.clone()),
            grants: Arc::new(grants),
            program,
        })
    }
}

pub(crate) async fn compile_file(
    engine: &Arc<Engine>,
    path: &Path,
) -> anyhow::Result<Arc<Program>> {
    let wasm = tokio::fs::read(path).await.with_context(|| {
        format!("cannot read {}; build it, or correct the path", path.display())
    })?;
    let engine = engine.clone();
    let program = tokio::task::spawn_blocking(move || Program::compile(&engine, &wasm)).await?;
    Ok(Arc::new(program.with_context(|| path.display().to_string())?))
}
