//! A guest's source folder: its code, `txhost.toml` and `migrations`.

mod cargo;

use std::path::{Path, PathBuf};

use anyhow::{Result, bail};
pub(crate) use cargo::build;

use crate::config::Config;
use crate::store::Migration;

pub(crate) struct Project {
    pub folder: PathBuf,
}

impl Project {
    pub fn new(folder: &Path) -> Self {
        Self { folder: folder.to_owned() }
    }

    pub fn config_file(&self) -> PathBuf {
        self.folder.join("txhost.toml")
    }

    /// None if there is no such folder.
    pub fn migrations(&self) -> Result<Vec<Migration>> {
        let folder = self.folder.join("migrations");
        if folder.exists() { Migration::read_all(&folder) } else { Ok(Vec::new()) }
    }

    /// The component that was asked for, or else the only one.
    pub fn component_name(config: &Config, wanted: Option<&str>) -> Result<String> {
        let names: Vec<_> = config.components.keys().map(String::as_str).collect();
        match (wanted, names.as_slice()) {
            (None, [only]) => Ok((*only).to_owned()),
            (Some(name), _) if names.contains(&name) => Ok(name.to_owned()),
            (Some(name), _) => {
                bail!("the config has no component `{name}`; it has {}", names.join(", "))
            }
            (None, _) => {
                bail!("the config has several components; name one of {}", names.join(", "))
            }
        }
    }
}
