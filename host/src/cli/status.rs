//! `txhost status`.

use std::time::Duration;

use anyhow::Result;
use futures_util::future::join_all;
use serde::Serialize;
use serde_json::json;
use txhost_pg::cluster::{Database, NodeStatus};
use txhost_store::prepared::{self, InDoubt};
use txhost_store::{format, jobs, versions};

use super::{ConfigFile, table};
use crate::invocation::LoadedConfig;

const TIMEOUT: Duration = Duration::from_secs(15);

#[derive(Serialize)]
struct NodeRow {
    database: String,
    address: String,
    role: &'static str,
    health: &'static str,
    lag_seconds: Option<f64>,
    problem: Option<String>,
}

impl NodeRow {
    fn new(database: &Database, status: &NodeStatus) -> Self {
        Self {
            database: database.name.to_string(),
            address: status.node.endpoint().to_string(),
            role: status.role(),
            health: status.health.name(),
            lag_seconds: (status.standby == Some(true)).then_some(status.lag.as_secs_f64()),
            problem: status.problem.clone(),
        }
    }
}

#[derive(Default, Serialize)]
struct ComponentStatus {
    name: String,
    source: Option<String>,
    version: Option<i32>,
    digest: Option<String>,
    deployed_at: Option<String>,
    jobs: Option<jobs::Counts>,
    problem: Option<String>,
}

/// The transactions that a two-phase commit has left prepared in a database.
#[derive(Serialize)]
struct InDoubtRow {
    database: String,
    #[serde(flatten)]
    found: Option<InDoubt>,
    problem: Option<String>,
}

#[derive(clap::Args)]
pub(super) struct Status {
    #[command(flatten)]
    config: ConfigFile,
    /// Print JSON
    #[arg(long)]
    json: bool,
}

impl Status {
    pub async fn run(self) -> Result<()> {
        let loaded = LoadedConfig::connect(self.config.load_or_join_dev()?, None);
        let nodes = join_all(loaded.databases.values().map(|database| probe_nodes(database))).await;
        let nodes: Vec<_> = nodes.into_iter().flatten().collect();
        let components =
            join_all(loaded.config.components.keys().map(|name| describe(&loaded, name))).await;
        let in_doubt =
            join_all(loaded.participants().map(|database| count_in_doubt(database))).await;
        if self.json {
            let status = json!({ "nodes": nodes, "components": components, "in_doubt": in_doubt });
            table::print_line(format_args!("{status:#}"));
        } else {
            let heading = ["DATABASE", "NODE", "ROLE", "HEALTH", "LAG", ""];
            table::print(heading, nodes.into_iter().map(node_row));
            let heading = ["COMPONENT", "VERSION", "DEPLOYED", "JOBS", ""];
            table::print(heading, components.into_iter().map(component_row));
            if !in_doubt.is_empty() {
                let heading = ["DATABASE", "IN DOUBT", "OLDEST", ""];
                table::print(heading, in_doubt.into_iter().map(in_doubt_row));
            }
        }
        Ok(())
    }
}

fn node_row(node: NodeRow) -> [String; 6] {
    let lag = node.lag_seconds.map(|lag| format!("{lag:.1}s")).unwrap_or_default();
    let problem = node.problem.unwrap_or_default();
    [node.database, node.address, node.role.into(), node.health.into(), lag, problem]
}

fn component_row(component: ComponentStatus) -> [String; 5] {
    let queue = |counts: jobs::Counts| {
        let shown = counts.by_status().filter(|counted| *counted != ("blocked", 0));
        shown.map(|(status, count)| format!("{count} {status}")).collect::<Vec<_>>().join(", ")
    };
    let version = component.source.or(component.version.map(|version| version.to_string()));
    [
        component.name,
        version.unwrap_or("none".into()),
        component.deployed_at.unwrap_or_default(),
        component.jobs.map(queue).unwrap_or_default(),
        component.problem.unwrap_or_default(),
    ]
}

fn in_doubt_row(InDoubtRow { database, found, problem }: InDoubtRow) -> [String; 4] {
    let oldest =
        found.filter(|found| found.count > 0).map(|found| format!("{:.0}s", found.oldest_seconds));
    let count = found.map(|found| found.count.to_string());
    [database, count.unwrap_or_default(), oldest.unwrap_or_default(), problem.unwrap_or_default()]
}

async fn count_in_doubt(database: &Database) -> InDoubtRow {
    let asking =
        async { prepared::in_doubt(&database.connect_unpooled("status").await?.client).await };
    let found = tokio::time::timeout(TIMEOUT, asking).await.map_err(anyhow::Error::from).flatten();
    let problem = found.as_ref().err().map(|error| format!("{error:#}"));
    InDoubtRow { database: database.name.to_string(), found: found.ok(), problem }
}

async fn describe(loaded: &LoadedConfig, name: &str) -> ComponentStatus {
    let source =
        loaded.config.components[name].source.as_ref().map(|file| file.display().to_string());
    let mut status =
        ComponentStatus { name: name.to_owned(), source, ..ComponentStatus::default() };
    if let Ok(database) = loaded.config.first_database_of(name) {
        let read =
            tokio::time::timeout(TIMEOUT, read_records(&loaded.databases[database], &mut status))
                .await;
        status.problem =
            read.map_err(anyhow::Error::from).flatten().err().map(|error| format!("{error:#}"));
    }
    status
}

async fn read_records(database: &Database, status: &mut ComponentStatus) -> Result<()> {
    let link = database.connect_unpooled("status").await?;
    if format::stored(&link.client).await? == 0 {
        return Ok(());
    }
    status.jobs = Some(jobs::count(&link.client, &status.name).await?);
    if let Some(version) = versions::current(&link.client, &status.name).await? {
        status.version = Some(version.number);
        status.digest = Some(version.digest);
        status.deployed_at = Some(txhost_pg::text::timestamp(version.deployed_at));
    }
    Ok(())
}

async fn probe_nodes(database: &Database) -> Vec<NodeRow> {
    if database.probed().await.nodes.len() > 1 {
        // Lag needs a second probe, as what a replica lacked at the first may only have been in
        // flight.
        tokio::time::sleep(2 * database.settings.probe_interval).await;
    }
    database.view().nodes.iter().map(|status| NodeRow::new(database, status)).collect()
}
