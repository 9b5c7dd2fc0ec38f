//! Tells other commands where the database of a running `txhost dev` is.

use std::fs::{File, TryLockError};
use std::os::unix::fs::OpenOptionsExt;
use std::path::{Path, PathBuf};

use anyhow::Result;
use serde::{Deserialize, Serialize};
use txhost_pg::cluster::Endpoint;

use crate::config::{Config, Nodes};

/// The contents of `.txhost/dev.json`.
#[derive(Serialize, Deserialize)]
pub(in crate::cli) struct DevServerInfo {
    /// The server's URL, with the password. Each database of the config has its own name there.
    pub url: String,
    pub psql: PathBuf,
    pub component: String,
    pub wasm: Option<PathBuf>,
}

fn info_file(config_file: &Path) -> PathBuf {
    config_file.with_file_name(".txhost").join("dev.json")
}

impl DevServerInfo {
    /// Writes and locks the file. Readers trust it only while it is locked, so a killed `dev`
    /// misleads nobody.
    pub(super) fn publish(&self, config_file: &Path) -> Result<File> {
        std::fs::create_dir_all(config_file.with_file_name(".txhost"))?;
        let file =
            File::options().create(true).append(true).mode(0o600).open(info_file(config_file))?;
        file.try_lock()?;
        file.set_len(0)?;
        serde_json::to_writer(&file, self)?;
        Ok(file)
    }

    pub fn find(config_file: &Path) -> Option<Self> {
        let file = File::open(info_file(config_file)).ok()?;
        matches!(file.try_lock_shared(), Err(TryLockError::WouldBlock))
            .then(|| serde_json::from_reader(file).ok())?
    }

    /// The config, as `dev` serves it.
    pub fn config(&self, config_file: &Path) -> Result<Config> {
        crate::config::read_dotenv(config_file)?;
        let (mut config, server) =
            (Config::load_with(config_file, Nodes::Replaced)?, Endpoint::parse(&self.url)?);
        for (name, database) in &mut config.databases {
            (database.master, database.pooler) = (vec![server[0].with_database(name)], false);
        }
        config
            .components
            .entry(self.component.clone())
            .and_modify(|component| component.source = self.wasm.clone());
        Ok(config)
    }
}
