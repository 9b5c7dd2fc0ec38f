//! A guest's source folder: its code, `txhost.toml` and `migrations`.

mod cargo;
mod template;
mod tool;
mod watch;

use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::{Result, bail};
pub(crate) use template::{Language, create};
pub(crate) use tool::BuildError;
pub(crate) use watch::Watcher;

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

    /// Where its build output and its development database go.
    pub fn work_folder(&self) -> PathBuf {
        self.folder.join(".txhost")
    }

    /// Builds the guest, showing the tools' progress, and returns its component. It blocks.
    pub fn build(&self) -> Result<PathBuf> {
        let has = |file| self.folder.join(file).is_file();
        let (program, script) = if has("Cargo.toml") {
            return cargo::build(&self.folder);
        } else if has("app.py") {
            ("python3", "sdk/build.py")
        } else if has("app.js") {
            ("node", "sdk/build.mjs")
        } else {
            bail!(
                "{} has no Cargo.toml, app.py or app.js; make a project with `txhost new`",
                self.folder.display()
            );
        };
        tool::run(Command::new(program).arg(script).current_dir(&self.folder))?;
        Ok(self.work_folder().join("app.wasm"))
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
            (Some(name), _) => config.component(name).map(|_| name.to_owned()),
            (None, _) => {
                bail!("the config has several components; name one of {}", names.join(", "))
            }
        }
    }
}
