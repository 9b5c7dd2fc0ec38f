//! `txhost migrate`, `deploy` and `rollback`, which connect as the schema's owner.

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result, bail, ensure};

use super::ConfigFile;
use super::gate::{self, Gate, Report};
use crate::cluster::{Endpoint, connect};
use crate::config::Config;
use crate::invocation::{Loaded, Release, extensions, read_wasm};
use crate::runtime::Engine;
use crate::sql_check::Check;
use crate::store::versions::{self, LARGEST_COMPONENT};
use crate::store::{Key, Migration, Owner, Refusal, access};

#[derive(clap::Args)]
pub(super) struct Target {
    /// The component, as the config names it
    name: String,
    #[command(flatten)]
    config: ConfigFile,
    /// Give up on a statement that waits this long for a lock, as traffic queues behind it
    #[arg(long, value_name = "DURATION", default_value = "3s", value_parser = humantime::parse_duration)]
    lock_timeout: Duration,
    #[command(flatten)]
    gate: Gate,
}

#[derive(clap::Args)]
pub(super) struct Migrate {
    #[command(flatten)]
    target: Target,
    /// A folder of migrations [default: `migrations` beside a config of one component]
    #[arg(long, value_name = "DIR")]
    migrations: Option<PathBuf>,
    /// Which of the component's databases to migrate [default: its first; another's folder is `migrations.NAME`]
    #[arg(long, value_name = "NAME")]
    database: Option<String>,
    /// Record the migrations, or those up to NUMBER, as applied by another tool, and run none
    #[arg(long, value_name = "NUMBER", require_equals = true)]
    baseline: Option<Option<Key>>,
}

#[derive(clap::Args)]
pub(super) struct Deploy {
    #[command(flatten)]
    target: Target,
    /// The component's file
    #[arg(value_name = "FILE.wasm")]
    file: PathBuf,
    /// A folder of migrations, to apply in the same transaction
    #[arg(long, value_name = "DIR")]
    migrations: Option<PathBuf>,
}

/// A change to one component's database, checked as far as it can be without connecting.
struct Plan<'a> {
    target: &'a Target,
    config: Config,
    owner: Vec<Endpoint>,
    /// The name that the hosts log in with.
    login: String,
    migrations: Vec<Migration>,
    /// With `--database`, the owner must be in that one.
    is_database_named: bool,
}

impl Target {
    /// The plan is for the component's first database in `config`.
    fn plan(&self, config: Config, migrations: Option<&Path>) -> Result<Plan<'_>> {
        let master = &config.databases[config.home_of(&self.name)?].master[0];
        let role = master
            .user()
            .context("`master` names no user; add one, so that it can be given access")?;
        let url = std::env::var("TXHOST_OWNER_URL").ok().filter(|url| !url.trim().is_empty());
        let url = url.context("TXHOST_OWNER_URL is not set; export the connection string of the role that owns the schema")?;
        let owner = Endpoint::parse_with_environment(&url).context("TXHOST_OWNER_URL")?;
        let migrations = migrations.map(Migration::read_all).transpose()?.unwrap_or_default();
        Ok(Plan {
            target: self,
            login: role.to_owned(),
            config,
            owner,
            migrations,
            is_database_named: false,
        })
    }

    /// With several components, there is no telling whose the folder is.
    fn usual_migrations(&self, config: &Config, database: &str) -> Result<Option<PathBuf>> {
        let folder = config.component(&self.name)?.migrations_folder(database);
        let folder = self.config.path.with_file_name(folder);
        Ok((config.components.len() == 1 && folder.is_dir()).then_some(folder))
    }

    /// Does `work`, and then prints what it has put in the report.
    async fn reporting(&self, work: impl AsyncFnOnce(&mut Report) -> Result<()>) -> Result<()> {
        let mut report = Report { component: self.name.clone(), ..Report::default() };
        let outcome = work(&mut report).await;
        self.gate.tell(report, outcome)
    }

    pub async fn roll_back(self) -> Result<()> {
        self.reporting(async |report| {
            let plan = self.plan(self.config.load()?, None)?;
            let mut owner = plan.begin().await?;
            let version = owner.previous(&self.name).await?;
            let wasm = versions::download(owner.link(), &self.name, version).await?;
            plan.validate(&wasm).await.with_context(|| {
                format!("hosts could not load version {version}, so nothing has changed")
            })?;
            let role = plan.role(&owner).await?;
            let check = plan.check(&mut owner, &role, Some(&wasm)).await?;
            owner.activate(&self.name, version).await?;
            report.version = Some(version);
            report.lines.push(format!(
                "{} is back at version {version}; the schema is unchanged",
                self.name
            ));
            self.gate.pass(owner, &check, report).await
        })
        .await
    }
}

impl Plan<'_> {
    /// It leaves txhost's tables in their format.
    async fn begin(&self) -> Result<Owner> {
        let owner = Owner::begin_as_stored(&self.owner, self.target.lock_timeout).await?;
        match self.mix_up(&owner).await? {
            Some(mix_up) if self.is_database_named => bail!(mix_up),
            // One folder may be applied to several databases in turn, as to shards.
            Some(mix_up) => eprintln!("warning: {mix_up}"),
            None => {}
        }
        Ok(owner)
    }

    /// Tells if the owner is in another database than the one that the plan is for.
    async fn mix_up(&self, owner: &Owner) -> Result<Option<String>> {
        let name = self.config.home_of(&self.target.name)?;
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

    /// Gathers the statements, and notes how they fare now. It must come before any change.
    async fn check(&self, owner: &mut Owner, role: &str, incoming: Option<&[u8]>) -> Result<Check> {
        let name = &self.target.name;
        let serving = match owner.serving(name).await? {
            Some(version) => {
                owner
                    .statements_of(name, &versions::download(owner.link(), name, version).await?)
                    .await?
            }
            None => Vec::new(),
        };
        let incoming = match incoming {
            Some(wasm) => owner.statements_of(name, wasm).await?,
            None => Vec::new(),
        };
        let mut check = gate::new_check(&self.config, name, role, serving, incoming)?;
        gate::note_other_databases(&mut check, &self.config, name).await?;
        check.note_schema(owner.client()).await?;
        owner.start_over().await?;
        Ok(check)
    }

    async fn migrate(
        &self,
        owner: &mut Owner,
        role: &str,
        check: &Check,
        report: &mut Report,
    ) -> Result<()> {
        let name = &self.target.name;
        let (component, care) = (self.config.component(name)?, self.target.gate.care(check));
        // A split commits txhost's new tables, with whatever rights they have by default.
        if access::is_role(owner.client(), role).await? {
            owner.grant(role).await?;
        }
        report.findings = owner.lints(name, &self.migrations).await?;
        report.applied = owner.migrate(name, component.tenants(), &self.migrations, care).await?;
        let finishing = async {
            extensions::warn_of_hidden_operators(owner.client(), name, component).await?;
            // A migration may have granted more.
            owner.grant(role).await
        };
        finishing.await.map_err(|error| owner.admit(error))
    }

    /// The hosts' role. A pooler may know it under another name, and then only a login can tell.
    /// That must come before any table is locked, as requests that wait for one can fill the pooler.
    async fn role(&self, owner: &Owner) -> Result<String> {
        if !access::is_role(owner.client(), &self.login).await? {
            for node in &self.config.databases[self.config.home_of(&self.target.name)?].master {
                if let Ok(link) = connect(node).await {
                    return access::session_role(&link.client).await;
                }
            }
        }
        Ok(self.login.clone())
    }

    /// Loads the component as a host would.
    async fn validate(&self, wasm: &[u8]) -> Result<()> {
        ensure!(
            wasm.len() <= LARGEST_COMPONENT,
            "it is larger than {} MiB",
            LARGEST_COMPONENT >> 20
        );
        let engine = Arc::new(Engine::new(1, self.config.cache_dir.as_deref())?);
        let release = Release::compile(&engine, wasm.to_vec(), None).await?;
        Loaded::connect(self.config.clone(), None).serve(&self.target.name, Some(release)).await
    }
}

impl Migrate {
    pub async fn run(self) -> Result<()> {
        self.target.reporting(async |report| self.migrate(report).await).await
    }

    async fn migrate(&self, report: &mut Report) -> Result<()> {
        let (mut config, name) = (self.target.config.load()?, &self.target.name);
        let home = config.home_of(name)?.to_owned();
        let database = self.database.as_ref().unwrap_or(&home);
        let folder = match &self.migrations {
            None => self.target.usual_migrations(&config, database)?,
            given => given.clone(),
        };
        if *database != home {
            self.turn_to(database, &mut config)?;
            ensure!(
                folder.is_some(),
                "name the folder with --migrations; migrations.{database} is taken only if it lies beside a config of one component"
            );
        }
        let plan = self.target.plan(config, folder.as_deref())?;
        let plan = Plan { is_database_named: self.database.is_some(), ..plan };
        let mut owner = plan.begin().await?;
        let role = plan.role(&owner).await?;
        let check = plan.check(&mut owner, &role, None).await?;
        owner.upgrade().await?;
        if let Some(last) = &self.baseline {
            ensure!(
                !plan.migrations.is_empty(),
                "there are no migrations to record; name their folder with --migrations"
            );
            let tenants = plan.config.component(name)?.tenants();
            let recorded = owner.adopt(name, tenants, &plan.migrations, last.as_ref()).await?;
            owner.grant(&role).await?;
            report
                .lines
                .extend(recorded.iter().map(|file| format!("recorded {file}, without running it")));
        } else {
            plan.migrate(&mut owner, &role, &check, report).await?;
            report.lines.push(match folder {
                Some(_) if *database != home => format!("{name} is up to date in {database}"),
                Some(_) => format!("{name} is up to date"),
                None => "txhost's own tables are up to date; name yours with --migrations".into(),
            });
        }
        self.target.gate.pass(owner, &check, report).await
    }

    /// Makes one of the component's other databases its only one.
    fn turn_to(&self, database: &str, config: &mut Config) -> Result<()> {
        let name = &self.target.name;
        ensure!(
            config.component(name)?.databases.iter().any(|granted| granted == database),
            "{database} is not one of the `databases` of {name}"
        );
        ensure!(
            !self.target.gate.strict,
            "--strict cannot check {database}, as hosts record statements only for a component's first database"
        );
        config.components.entry(name.clone()).and_modify(|component| {
            component.databases = vec![database.to_owned()];
        });
        Ok(())
    }
}

impl Deploy {
    pub async fn run(self) -> Result<()> {
        self.target.reporting(async |report| self.deploy(report).await).await
    }

    async fn deploy(&self, report: &mut Report) -> Result<()> {
        let (config, name) = (self.target.config.load()?, &self.target.name);
        let usual_migrations = self.target.usual_migrations(&config, config.home_of(name)?)?;
        let plan = self.target.plan(config, self.migrations.as_deref())?;
        let wasm = read_wasm(&self.file).await?;
        plan.validate(&wasm).await.with_context(|| self.file.display().to_string())?;

        let mut owner = plan.begin().await?;
        let role = plan.role(&owner).await?;
        let check = plan.check(&mut owner, &role, Some(&wasm)).await?;
        owner.upgrade().await?;
        // First, so that no table is locked during the upload.
        let version = owner.upload(name, &wasm).await?;
        plan.migrate(&mut owner, &role, &check, report).await?;
        owner.activate(name, version).await.map_err(|error| owner.admit(error))?;
        match access::require_read_only(owner.client(), &[role]).await {
            Err(refusal) if refusal.is::<Refusal>() => eprintln!("warning: {refusal}"),
            checked => checked.map_err(|error| owner.admit(error))?,
        }
        report.version = Some(version);
        report.lines.push(format!("deployed {name} version {version}"));
        self.target.gate.pass(owner, &check, report).await?;

        if self.migrations.is_none() && usual_migrations.is_some() {
            eprintln!("note: no migrations were applied, as --migrations was not given");
        }
        for other in plan.config.component(name)?.databases.iter().skip(1) {
            if self.target.usual_migrations(&plan.config, other)?.is_some() {
                eprintln!(
                    "note: only `txhost migrate {name} --database {other}` applies migrations.{other}"
                );
            }
        }
        if plan.config.component(name)?.source.is_some() {
            eprintln!(
                "warning: the config gives {name} a `source`; a host serves deploys only without one"
            );
        }
        Ok(())
    }
}
