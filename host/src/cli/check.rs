//! `txhost check`.

use std::path::Path;

use anyhow::{Result, ensure};

use crate::cluster::connect;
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
        for node in database.settings.master.iter().chain(&database.settings.replicas) {
            match connect(node).await {
                Ok(_) => println!("database {name}: {node} ok"),
                Err(error) => faults.push(format!("database {name}: {error}")),
            }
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
