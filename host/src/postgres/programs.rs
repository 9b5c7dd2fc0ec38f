//! Finds PostgreSQL's server programs, and runs them as a user that they accept.

use std::fs;
use std::os::unix::fs::{PermissionsExt, chown};
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use anyhow::{Context, Result, ensure};
use nix::unistd::{Uid, User};

/// One installation of PostgreSQL's server programs.
pub(super) struct Programs {
    folder: PathBuf,
    /// Whom to run as, since PostgreSQL refuses root.
    user: Option<User>,
}

impl Programs {
    pub fn find() -> Result<Self> {
        let complete = |folder: &PathBuf| {
            ["initdb", "pg_ctl", "postgres"].iter().all(|name| folder.join(name).is_file())
        };
        let folder = match std::env::var_os("TXHOST_PG_BIN").filter(|folder| !folder.is_empty()) {
            Some(folder) => Some(std::path::absolute(folder)?).filter(complete).context(
                "TXHOST_PG_BIN must name the folder that holds initdb, pg_ctl and postgres",
            )?,
            None => candidates().into_iter().find(complete).context(
                "PostgreSQL's server programs were not found; install them \
                 (`apt-get install postgresql`, `brew install postgresql`), \
                 or set TXHOST_PG_BIN to their folder",
            )?,
        };
        let unprivileged = || {
            ["postgres", "nobody"].into_iter().find_map(|name| User::from_name(name).ok().flatten())
        };
        let user = Uid::effective().is_root().then(|| {
            unprivileged()
                .context("PostgreSQL refuses root, and there is no user `postgres` or `nobody`")
        });
        Ok(Self { folder, user: user.transpose()? })
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.folder.join(name)
    }

    pub fn command(&self, name: &str) -> Command {
        self.as_user(Command::new(self.path(name)))
    }

    fn as_user(&self, mut command: Command) -> Command {
        if let Some(user) = &self.user {
            command.uid(user.uid.as_raw()).gid(user.gid.as_raw());
        }
        command.current_dir("/").stdin(Stdio::null());
        command
    }

    /// Gives `folder` to PostgreSQL's user alone. False if that user cannot reach the folder.
    pub fn claim(&self, folder: &Path) -> Result<bool> {
        fs::create_dir_all(folder)
            .with_context(|| format!("cannot create {}", folder.display()))?;
        fs::set_permissions(folder, fs::Permissions::from_mode(0o700))?;
        let Some(user) = &self.user else {
            return Ok(true);
        };
        chown(folder, Some(user.uid.as_raw()), Some(user.gid.as_raw()))?;
        Ok(self.as_user(Command::new("test")).arg("-w").arg(folder).status()?.success())
    }
}

fn candidates() -> Vec<PathBuf> {
    let reported = Command::new("pg_config").arg("--bindir").output().ok();
    let mut folders: Vec<PathBuf> = reported
        .iter()
        .map(|output| String::from_utf8_lossy(&output.stdout).trim().into())
        .collect();
    folders.extend(std::env::split_paths(&std::env::var_os("PATH").unwrap_or_default()));
    for version in (13..=30).rev() {
        let installs = [
            "/usr/lib/postgresql/",
            "/usr/pgsql-",
            "/opt/homebrew/opt/postgresql@",
            "/usr/local/opt/postgresql@",
        ];
        folders.extend(installs.map(|prefix| format!("{prefix}{version}/bin").into()));
    }
    folders.extend(
        ["/usr/local/pgsql/bin", "/Applications/Postgres.app/Contents/Versions/latest/bin"]
            .map(PathBuf::from),
    );
    folders.retain(|folder| folder.is_absolute());
    folders
}

pub(super) fn run(command: &mut Command) -> Result<()> {
    let name = command.get_program().display().to_string();
    let output = command.output().with_context(|| format!("cannot run {name}"))?;
    ensure!(
        output.status.success(),
        "{name} failed: {}",
        String::from_utf8_lossy(&output.stderr).trim()
    );
    Ok(())
}
