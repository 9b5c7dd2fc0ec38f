//! `txhost migrate`, `deploy` and `rollback`, which connect as the schema's owner.

use std::path::PathBuf;

use anyhow::{Context, Result, ensure};
use txhost_store::{MigrationKey, UnusableSchema, access, versions};

use super::plan::Target;
use super::safeguards::ReleaseReport;
use crate::config::Config;
use crate::invocation::read_wasm;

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
    baseline: Option<Option<MigrationKey>>,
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

impl Target {
    /// Does `work`, and then prints what it has put in the report.
    async fn reporting(
        &self,
        work: impl AsyncFnOnce(&mut ReleaseReport) -> Result<()>,
    ) -> Result<()> {
        let mut report = ReleaseReport { component: self.name.clone(), ..ReleaseReport::default() };
        let outcome = work(&mut report).await;
        self.safeguards.print_report(report, outcome)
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
            self.safeguards.check_and_commit(owner, &check, report).await
        })
        .await
    }
}

impl Migrate {
    pub async fn run(self) -> Result<()> {
        self.target.reporting(async |report| self.migrate(report).await).await
    }

    async fn migrate(&self, report: &mut ReleaseReport) -> Result<()> {
        let (mut config, name) = (self.target.config.load()?, &self.target.name);
        let first = config.first_database_of(name)?.to_owned();
        let database = self.database.as_ref().unwrap_or(&first);
        let folder = match &self.migrations {
            None => self.target.usual_migrations(&config, database)?,
            given => given.clone(),
        };
        if *database != first {
            self.select_database(database, &mut config)?;
            ensure!(
                folder.is_some(),
                "name the folder with --migrations; migrations.{database} is taken only if it lies beside a config of one component"
            );
        }
        let mut plan = self.target.plan(config, folder.as_deref())?;
        plan.is_database_named = self.database.is_some();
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
            let recorded = owner.baseline(name, tenants, &plan.migrations, last.as_ref()).await?;
            owner.grant(&role).await?;
            report
                .lines
                .extend(recorded.iter().map(|file| format!("recorded {file}, without running it")));
        } else {
            plan.migrate(&mut owner, &role, &check, report).await?;
            report.lines.push(match folder {
                Some(_) if *database != first => format!("{name} is up to date in {database}"),
                Some(_) => format!("{name} is up to date"),
                None => "txhost's own tables are up to date; name yours with --migrations".into(),
            });
        }
        self.target.safeguards.check_and_commit(owner, &check, report).await
    }

    /// Makes one of the component's other databases its only one.
    fn select_database(&self, database: &str, config: &mut Config) -> Result<()> {
        let name = &self.target.name;
        ensure!(
            config.component(name)?.databases.iter().any(|granted| granted == database),
            "{database} is not one of the `databases` of {name}"
        );
        ensure!(
            !self.target.safeguards.strict,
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

    async fn deploy(&self, report: &mut ReleaseReport) -> Result<()> {
        let (config, name) = (self.target.config.load()?, &self.target.name);
        let usual_migrations =
            self.target.usual_migrations(&config, config.first_database_of(name)?)?;
        let plan = self.target.plan(config, self.migrations.as_deref())?;
        let wasm = read_wasm(&self.file).await?;
        plan.validate(&wasm).await.with_context(|| self.file.display().to_string())?;

        let mut owner = plan.begin().await?;
        let role = plan.role(&owner).await?;
        let check = plan.check(&mut owner, &role, Some(&wasm)).await?;
        owner.upgrade().await?;
        // The upload comes before the migrations, so that no table is locked during it.
        let version = owner.upload(name, &wasm).await?;
        plan.migrate(&mut owner, &role, &check, report).await?;
        owner.activate(name, version).await.map_err(|error| owner.note_committed(error))?;
        match access::require_read_only(owner.client(), &[role]).await {
            Err(refusal) if refusal.is::<UnusableSchema>() => eprintln!("warning: {refusal}"),
            checked => checked.map_err(|error| owner.note_committed(error))?,
        }
        report.version = Some(version);
        report.lines.push(format!("deployed {name} version {version}"));
        self.target.safeguards.check_and_commit(owner, &check, report).await?;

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
