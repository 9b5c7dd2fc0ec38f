//! The `--config` flag, which most commands share.

use std::path::PathBuf;

use super::dev::DevServerInfo;
use crate::config::{Config, ConfigError};

#[derive(clap::Args)]
pub(super) struct ConfigFile {
    /// The config file
    #[arg(long = "config", short = 'c', value_name = "FILE", default_value = "txhost.toml")]
    pub path: PathBuf,
}

impl ConfigFile {
    pub fn load(&self) -> Result<Config, ConfigError> {
        Config::load(&self.path)
    }

    /// Loads the config. If that fails while `txhost dev` runs, uses dev's databases instead.
    pub fn load_or_join_dev(&self) -> anyhow::Result<Config> {
        self.load()
            .or_else(|error| DevServerInfo::find(&self.path).ok_or(error)?.config(&self.path))
    }
}
