//! `txhost status`.

use std::path::Path;

use anyhow::Result;
use futures_util::future::join_all;
use serde::Serialize;

use crate::cluster::{Database, Sighting};
use crate::config::Config;

#[derive(Serialize)]
struct NodeStatus {
    database: String,
    address: String,
    role: &'static str,
    health: &'static str,
    lag_seconds: Option<f64>,
    problem: Option<String>,
}

impl NodeStatus {
    fn new(database: &Database, sighting: &Sighting) -> Self {
        Self {
            database: database.name.to_string(),
            address: sighting.node.endpoint().to_string(),
            role: sighting.role(),
            health: sighting.standing.name(),
            lag_seconds: (sighting.standby == Some(true)).then_some(sighting.lag.as_secs_f64()),
            problem: sighting.problem.clone(),
        }
    }
}

pub(super) async fn run(path: &Path) -> Result<()> {
    let config = Config::load(path)?;
    let databases: Vec<_> = config
        .databases
        .iter()
        .map(|(name, settings)| Database::new(name, settings.clone(), None))
        .collect();
    let nodes = join_all(databases.iter().map(survey)).await.into_iter().flatten();
    let rows = nodes.map(|node| {
        let lag = node.lag_seconds.map(|lag| format!("{lag:.1}s")).unwrap_or_default();
        [
            node.database,
            node.address,
            node.role.into(),
            node.health.into(),
            lag,
            node.problem.unwrap_or_default(),
        ]
    });
    super::table::print(["DATABASE", "NODE", "ROLE", "HEALTH", "LAG", ""], rows);
    Ok(())
}

async fn survey(database: &Database) -> Vec<NodeStatus> {
    if database.probed().await.nodes.len() > 1 {
        // Lag takes a second look: was the first one's difference only in flight?
        tokio::time::sleep(2 * database.settings.probe_interval).await;
    }
    database.view().nodes.iter().map(|sighting| NodeStatus::new(database, sighting)).collect()
}
