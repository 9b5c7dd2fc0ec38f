//! `txhost psql`.

use std::ffi::OsString;
use std::os::unix::process::CommandExt;
use std::process::Command;

use anyhow::{Context, Result, ensure};

use super::ConfigFile;
use super::dev::DevServerInfo;

#[derive(clap::Args)]
pub(super) struct Psql {
    #[command(flatten)]
    config: ConfigFile,
    /// The database, as the config names it [default: the component's first]
    #[arg(long, value_name = "NAME")]
    database: Option<String>,
    /// For psql itself
    #[arg(last = true)]
    arguments: Vec<OsString>,
}

impl Psql {
    /// Becomes psql, so it returns only on an error.
    pub fn run(self) -> Result<()> {
        let file = &self.config.path;
        let dev = DevServerInfo::find(file).with_context(|| {
            format!("no `txhost dev` is running for {}; start it first", file.display())
        })?;
        let config = dev.config(file)?;
        let database = self
            .database
            .as_deref()
            .map_or_else(|| config.first_database_of(&dev.component), Ok)?;
        ensure!(config.databases.contains_key(database), "the config has no database `{database}`");
        let server: tokio_postgres::Config = dev.url.parse()?;
        let mut psql = Command::new(&dev.psql);
        // The password stays out of the arguments, where any user of the machine could read it.
        psql.env("PGPASSWORD", str::from_utf8(server.get_password().unwrap_or_default())?);
        let (port, user) =
            (server.get_ports().first().unwrap_or(&5432), server.get_user().unwrap_or_default());
        psql.arg(format!(
            "--dbname=host=127.0.0.1 hostaddr=127.0.0.1 port={port} \
             user={user} dbname={database} sslmode=disable"
        ));
        Err(psql.args(&self.arguments).exec())
            .with_context(|| format!("cannot run {}", dev.psql.display()))
    }
}
