//! The steps that `migrate`, `deploy` and `rollback` share.

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result, bail, ensure};
use txhost_pg::cluster::{Endpoint, connect};
use txhost_store::sql_check::Check;
use txhost_store::versions::{self, MAX_COMPONENT_BYTES};
use txhost_store::{Migration, Owner, access};

use super::ConfigFile;
use super::safeguards::{self, ReleaseReport, Safeguards};
use crate::config::Config;
use crate::invocation::{LoadedConfig, Release, extensions};
use crate::runtime::Engine;

#[derive(clap::Args)]
pub(super) struct Target {
    /// The component, as the config names it
    pub name: String,
    #[command(flatten)]
    pub config: ConfigFile,
    /// Give up on a statement that waits this long for a lock, as traffic queues behind it
    #[arg(long, value_name = "DURATION", default_value = "3s")]
    #[arg(value_parser = humantime::parse_duration)]
    lock_timeout: Duration,
    #[command(flatten)]
    pub safeguards: Safeguards,
}

/// A change to one component's database, checked as far as it can be without connecting.
pub(super) struct ReleasePlan<'a> {
    target: &'a Target,
    pub config: Config,
    owner: Vec<Endpoint>,
    /// The name that the hosts log in with.
    login: String,
    pub migrations: Vec<Migration>,
    /// With `--database`, the owner's connection must be to that database.
    pub is_database_named: bool,
}

impl Target {
    /// The plan is for the component's first database in `config`.
    pub fn plan(&self, config: Config, migrations: Option<&Path>) -> Result<ReleasePlan<'_>> {
        let master = &config.databases[config.first_database_of(&self.name)?].master[0];
        let role = master
            .user()
            .context("`master` names no user; add one, so that it can be given access")?;
        let url = std::env::var("TXHOST_OWNER_URL").ok().filter(|url| !url.trim().is_empty());
        let url = url.context(
            "TXHOST_OWNER_URL is not set; \
             export the connection string of the role that owns the schema",
        )?;
        let owner = Endpoint::parse_with_environment(&url).context("TXHOST_OWNER_URL")?;
        let migrations = migrations.map(Migration::read_all).transpose()?.unwrap_or_default();
        let login = role.to_owned();
        Ok(ReleasePlan { target: self, login, config, owner, migrations, is_database_named: false })
    }

    /// The default migrations folder, if it exists. `None` with several components, as the folder
    /// could be any component's.
    pub fn usual_migrations(&self, config: &Config, database: &str) -> Result<Option<PathBuf>> {
        let folder = config.component(&self.name)?.migrations_folder(database);
        let folder = self.config.path.with_file_name(folder);
        Ok((config.components.len() == 1 && folder.is_dir()).then_some(folder))
    }
}

impl ReleasePlan<'_> {
    /// Begins the owner's transaction, without upgrading txhost's tables.
    pub async fn begin(&self) -> Result<Owner> {
        let owner = Owner::begin_as_stored(&self.owner, self.target.lock_timeout).await?;
        match self.database_mismatch(&owner).await? {
            Some(mismatch) if self.is_database_named => bail!(mismatch),
            // One folder may be applied to several databases in turn, as to shards.
            Some(mismatch) => eprintln!("warning: {mismatch}"),
            None => {}
        }
        Ok(owner)
    }

    /// A warning, if the owner's connection is to another database than the plan's.
    async fn database_mismatch(&self, owner: &Owner) -> Result<Option<String>> {
        let name = self.config.first_database_of(&self.target.name)?;
        let master = &self.config.databases[name].master;
        let has_choice = self.is_database_named || self.config.databases.len() > 1;
        let is_there = if has_choice { owner.is_at(master).await } else { None };
        Ok(match (is_there, self.owner[0].database(), master[0].database()) {
            (Some(true), ..) => None,
            (_, Some(owned), Some(served)) if owned != served => Some(format!(
                "TXHOST_OWNER_URL names the database {owned}, but `master` names {served}"
            )),
            (Some(false), ..) => Some(format!(
                "TXHOST_OWNER_URL leads to another server than the `master` of {name}"
            )),
            (None, ..) => None,
        })
    }

    /// Gathers the statements, and checks them against the present schema. Call it before any
    /// change.
    pub async fn check(
        &self,
        owner: &mut Owner,
        role: &str,
        incoming: Option<&[u8]>,
    ) -> Result<Check> {
        let name = &self.target.name;
        let serving = match owner.serving(name).await? {
            Some(version) => {
                let wasm = versions::download(owner.link(), name, version).await?;
                owner.statements_of(name, &wasm).await?
            }
            None => Vec::new(),
        };
        let incoming = match incoming {
            Some(wasm) => owner.statements_of(name, wasm).await?,
            None => Vec::new(),
        };
        let mut check = safeguards::new_check(&self.config, name, role, serving, incoming)?;
        safeguards::note_other_databases(&mut check, &self.config, name).await?;
        check.note_schema(owner.client()).await?;
        owner.start_over().await?;
        Ok(check)
    }

    pub async fn migrate(
        &self,
        owner: &mut Owner,
        role: &str,
        check: &Check,
        report: &mut ReleaseReport,
    ) -> Result<()> {
        let name = &self.target.name;
        let (component, split_policy) =
            (self.config.component(name)?, self.target.safeguards.split_policy(check));
        // Migrations that commit midway also commit txhost's new tables, so set their rights first.
        if access::is_role(owner.client(), role).await? {
            owner.grant(role).await?;
        }
        report.findings = owner.lints(name, &self.migrations).await?;
        report.applied =
            owner.migrate(name, component.tenants(), &self.migrations, split_policy).await?;
        let finishing = async {
            extensions::warn_of_hidden_operators(owner.client(), name, component).await?;
            // A migration may have granted more.
            owner.grant(role).await
        };
        finishing.await.map_err(|error| owner.note_committed(error))
    }

    /// The hosts' role. A pooler may map the login to another role, and then only logging in can
    /// tell. Call this before any table is locked, as requests that wait for a lock can fill the
    /// pooler.
    pub async fn role(&self, owner: &Owner) -> Result<String> {
        if !access::is_role(owner.client(), &self.login).await? {
            for node in
                &self.config.databases[self.config.first_database_of(&self.target.name)?].master
            {
                if let Ok(link) = connect(node).await {
                    return access::session_role(&link.client).await;
                }
            }
        }
        Ok(self.login.clone())
    }

    /// Loads the component as a host would.
    pub async fn validate(&self, wasm: &[u8]) -> Result<()> {
        ensure!(
            wasm.len() <= MAX_COMPONENT_BYTES,
            "it is larger than {} MiB",
            MAX_COMPONENT_BYTES >> 20
        );
        let engine = Arc::new(Engine::new(1, 0, self.config.cache_dir.as_deref())?);
        let release = Release::compile(&engine, wasm.to_vec(), None).await?;
        LoadedConfig::connect(self.config.clone(), None)
            .set_release(&self.target.name, Some(release))
            .await
    }
}
