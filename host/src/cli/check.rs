//! `txhost check`.

use std::path::Path;

use anyhow::{Result, ensure};

use crate::cluster::Standing;
use crate::config::Config;
use crate::invocation::Host;

pub(super) async fn run(path: &Path) -> Result<()> {
    let host = Host::load(Config::load(path)?).await?;
    let loaded = host.loaded.load_full();
    for component in &loaded.components {
        println!("component {}: ok", component.name);
    }
    let mut faults = Vec::new();
    for (name, database) in &loaded.databases {
        let view = database.probed().await;
        for sighting in &view.nodes {
            match &sighting.problem {
                Some(problem) if sighting.standing != Standing::Lagging => {
                    faults.push(format!("database {name}: {problem}"))
                }
                _ => println!(
                    "database {name}: {} ok ({})",
                    sighting.node.endpoint(),
                    sighting.role()
                ),
            }
        }
        if view.master().is_none() {
            faults.push(format!("database {name}: no node is writable"));
        }
    }
    ensure!(
        faults.is_empty(),
        "{}\nstart the server, or correct its address and credentials in {}",
        faults.join("\n"),
        path.display()
    );
    Ok(())
}
