//! `txhost dev`.

mod databases;
mod migrations;
mod server_info;

use std::net::SocketAddr;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Instant;

use anyhow::Result;
use tokio::task::{block_in_place, spawn_blocking};
use txhost_pg::cluster::connect;
use txhost_store::access;
use txhost_store::sql_check::{self, Finding, FindingKind};

use self::databases::Databases;
pub(super) use self::server_info::DevServerInfo;
use super::safeguards;
use super::serve::stop_signal;
use crate::config::{Config, Nodes, TenantSource, read_dotenv};
use crate::invocation::read_wasm;
use crate::observe::Recent;
use crate::project::{BuildError, Project, Purpose, Watcher};
use crate::{Server, inspector};

#[derive(clap::Args)]
pub(super) struct Dev {
    /// The guest's folder, with its txhost.toml and migrations
    #[arg(value_name = "DIR", default_value = ".")]
    folder: PathBuf,
    /// The config file [default: DIR/txhost.toml]
    #[arg(long, short, value_name = "FILE")]
    config: Option<PathBuf>,
    /// The component that DIR builds, if the config has several
    #[arg(long, value_name = "NAME")]
    component: Option<String>,
    /// Listen here, in place of the config's address
    #[arg(long, value_name = "ADDRESS")]
    listen: Option<SocketAddr>,
    /// Also answer requests for this name and its subdomains, or for any with "*"
    #[arg(long, value_name = "NAME")]
    allow_host: Vec<String>,
    /// Where the database lives [default: DIR/.txhost]
    #[arg(long, value_name = "FOLDER")]
    data: Option<PathBuf>,
    /// Use a new database, and remove it on exit
    #[arg(long, conflicts_with_all = ["data", "reset"])]
    temporary: bool,
    /// Delete the development data, and apply the migrations from the start
    #[arg(long)]
    reset: bool,
    /// Also start this many streaming replicas
    #[arg(long, value_name = "N", default_value_t = 0)]
    #[arg(value_parser = clap::value_parser!(u8).range(..=8))]
    replicas: u8,
}

/// A component that built, and the config that serves it.
struct DevBuild {
    name: String,
    config: Config,
}

impl Dev {
    pub async fn run(self) -> Result<()> {
        let stop = stop_signal()?;
        let mut server = None;
        let mut databases = None;
        let outcome = tokio::select! {
            () = stop => Ok(()),
            outcome = self.develop(&mut server, &mut databases) => outcome,
        };
        if let Some(server) = server {
            server.shut_down().await;
        }
        block_in_place(|| drop(databases));
        outcome
    }

    /// Returns only if the first start fails. The caller then stops `server` and `databases`, in
    /// order.
    async fn develop(
        &self,
        server: &mut Option<Server>,
        databases: &mut Option<Databases>,
    ) -> Result<()> {
        let data =
            self.data.clone().unwrap_or_else(|| self.project().work_folder()).join("postgres");
        let mut watcher = Watcher::new(&self.folder, &data)?;
        let build = self.build().await?;
        super::logging::start(build.config.log.format, super::LogProfile::Developing);
        let data = (!self.temporary).then_some(data.as_path());
        let databases = databases.insert(block_in_place(|| Databases::start(data, self.replicas))?);
        let _server_info = databases
            .server_info(&build.name, &build.config)
            .publish(&self.config_file())
            .inspect_err(|error| {
                tracing::warn!("other commands will not find this database: {error:#}")
            });
        let recent = Arc::new(Recent::default());
        let config = self.migrate(build, databases, self.reset, &recent).await?;
        eprintln!("compiling the component");
        let server = server.insert(Server::start_with(config, Some(recent.clone())).await?);
        println!("inspector on http://{}", inspector::start(&server.host)?);
        self.greet(server);
        loop {
            watcher.changed().await;
            let started = Instant::now();
            let updating = async {
                server
                    .reload(self.migrate(self.build().await?, databases, false, &recent).await?)
                    .await
            };
            let outcome = updating.await;
            *recent.build_error.lock() =
                outcome.as_ref().err().map(|error| match error.downcast_ref::<BuildError>() {
                    Some(failed) => failed.output.clone(),
                    None => format!("{error:#}"),
                });
            match outcome {
                Ok(()) => {
                    println!("serving the new build after {:.1} s", started.elapsed().as_secs_f64())
                }
                Err(error) => eprintln!("error: {error:#}\nstill serving the last good build"),
            }
        }
    }

    fn project(&self) -> Project {
        Project::new(&self.folder)
    }

    fn config_file(&self) -> PathBuf {
        self.config.clone().unwrap_or_else(|| self.project().config_file())
    }

    async fn build(&self) -> Result<DevBuild> {
        let project = self.project();
        let file = self.config_file();
        read_dotenv(&file)?;
        let mut config = Config::load_with(&file, Nodes::Replaced)?;
        let name = Project::component_name(&config, self.component.as_deref())?;
        let wasm = spawn_blocking(move || project.build(Purpose::Development)).await??;
        config.components.entry(name.clone()).and_modify(|component| component.source = Some(wasm));
        // Nothing is deployed to the private server.
        config.components.retain(|_, component| component.source.is_some());
        config.listen = self.listen.unwrap_or(config.listen);
        // The config's certificate is for production.
        config.https = None;
        let tenants = config.components.values().filter_map(|component| {
            match &component.tenant.as_ref()?.source {
                TenantSource::Subdomain(domain) => Some(domain),
                TenantSource::Header(_) => None,
            }
        });
        let names = self.allow_host.iter().chain(tenants);
        config.local_names =
            Some(names.map(|name| name.trim_matches('.').to_ascii_lowercase()).collect());
        Ok(DevBuild { name, config })
    }

    async fn migrate(
        &self,
        build: DevBuild,
        databases: &Databases,
        reset: bool,
        recent: &Recent,
    ) -> Result<Config> {
        let DevBuild { name, mut config } = build;
        databases.provide(&mut config, reset).await?;
        if config.first_database_of(&name).is_ok() {
            migrations::apply(&self.project(), &config, &name).await?;
            let broken: Vec<_> =
                broken_statements(&config, &name).await?.iter().map(Finding::to_string).collect();
            broken.iter().for_each(|finding| eprintln!("{finding}\n"));
            *recent.broken_sql.lock() = (!broken.is_empty()).then(|| broken.join("\n\n"));
        }
        Ok(config)
    }

    fn greet(&self, server: &Server) {
        let url = format!("http://{}", server.address());
        println!("listening on {url}");
        if let Ok(hints) = txhost_pg::text::read(&self.folder.join("try.txt")) {
            println!("\n{}", hints.replace("$URL", &url));
        }
    }
}

/// The statements that the component lists and the schema breaks.
async fn broken_statements(config: &Config, name: &str) -> Result<Vec<Finding>> {
    let Some(file) = &config.components[name].source else { return Ok(Vec::new()) };
    let listed = sql_check::listed(&read_wasm(file).await?);
    let link = connect(&config.databases[config.first_database_of(name)?].master[0]).await?;
    let role = access::session_role(&link.client).await?;
    let mut check = safeguards::new_check(config, name, &role, Vec::new(), listed)?;
    safeguards::note_other_databases(&mut check, config, name).await?;
    link.client.batch_execute("BEGIN").await?;
    let mut findings = check.findings(&link.client).await?;
    findings.retain(|finding| finding.kind == FindingKind::Broken);
    // There is only one version here.
    findings.iter_mut().for_each(|finding| finding.versions.clear());
    Ok(findings)
}
