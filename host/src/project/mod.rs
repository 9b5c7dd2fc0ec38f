//! A guest's source folder: its code, `txhost.toml` and `migrations`.

mod cargo;
mod template;
mod tool;
mod watch;

use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::{Result, bail};
use txhost_store::Migration;

use crate::config::{ComponentConfig, Config};
pub(crate) use template::{Language, Template, create};
pub(crate) use tool::BuildError;
pub(crate) use watch::Watcher;

/// A guest's source folder.
pub(crate) struct Project {
    pub folder: PathBuf,
}

/// What a build is for. A development build behaves the same, but may build faster and start
/// slower.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Purpose {
    Development,
    Deploy,
}

const PYTHON_SIGNS: [&str; 4] = ["app.py", "main.py", "pyproject.toml", "requirements.txt"];
const JS_SIGNS: [&str; 4] = ["app.js", "app.ts", "src/app.ts", "src/index.ts"];

impl Project {
    pub fn new(folder: &Path) -> Self {
        Self { folder: folder.to_owned() }
    }

    pub fn config_file(&self) -> PathBuf {
        self.folder.join("txhost.toml")
    }

    /// Where the project's build output and development database go.
    pub fn work_folder(&self) -> PathBuf {
        self.folder.join(".txhost")
    }

    /// Builds the guest, showing the tools' progress, and returns its component. It blocks.
    pub fn build(&self, purpose: Purpose) -> Result<PathBuf> {
        let has = |file| self.folder.join(file).is_file();
        let (program, script) = if has("Cargo.toml") {
            return cargo::build(&self.folder);
        } else if has("sdk/build.mjs") && !has("app.py") {
            ("node", "sdk/build.mjs")
        } else if has("sdk/build.py") {
            ("python3", "sdk/build.py")
        } else if JS_SIGNS.into_iter().any(has) && !has("app.py") {
            template::copy_sdk("js", &self.work_folder().join("sdk"))?;
            ("node", ".txhost/sdk/build.mjs")
        } else if PYTHON_SIGNS.into_iter().any(has) {
            template::copy_sdk("python", &self.work_folder().join("sdk"))?;
            ("python3", ".txhost/sdk/build.py")
        } else {
            bail!(
                "{} has no Cargo.toml, app.py, app.ts or app.js; make a project with `txhost new`",
                self.folder.display()
            );
        };
        // A project has its own copy of the SDK. An older SDK ignores `TXHOST_BUILD`, and prints no
        // path.
        let purpose = if purpose == Purpose::Development { "development" } else { "deploy" };
        let mut command = Command::new(program);
        let printed =
            tool::run(command.arg(script).env("TXHOST_BUILD", purpose).current_dir(&self.folder))?;
        let named = printed.lines().last().filter(|line| line.ends_with(".wasm"));
        Ok(self.folder.join(named.unwrap_or(".txhost/app.wasm")))
    }

    /// The migrations of one of a component's databases. None if there is no such folder.
    pub fn migrations(
        &self,
        component: &ComponentConfig,
        database: &str,
    ) -> Result<Vec<Migration>> {
        let folder = self.folder.join(component.migrations_folder(database));
        if folder.exists() { Migration::read_all(&folder) } else { Ok(Vec::new()) }
    }

    /// The `migrations.NAME` folders that match none of the component's databases.
    pub fn unused_migrations(&self, component: &ComponentConfig) -> Vec<String> {
        let used: Vec<_> =
            component.databases.iter().map(|name| component.migrations_folder(name)).collect();
        let entries = self.folder.read_dir().into_iter().flatten().flatten();
        entries
            .filter(|entry| entry.path().is_dir())
            .filter_map(|entry| entry.file_name().into_string().ok())
            .filter(|name| name.starts_with("migrations.") && !used.contains(name))
            .collect()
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
