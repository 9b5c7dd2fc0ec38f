//! `txhost check`.

use std::collections::BTreeMap;
use std::path::Path;

use anyhow::{Result, ensure};
use txhost_pg::cluster::NodeHealth;
use txhost_store::prepared;

use crate::config::Config;
use crate::invocation::{Host, extensions};

pub(super) async fn run(path: &Path) -> Result<()> {
    let host = Host::load(Config::load(path)?, Default::default()).await?;
    let loaded = host.loaded.load_full();
    let mut faults = Vec::new();
    for component in &loaded.components {
        if let Err(error) = loaded.check_tables(&component.name).await {
            // A component that has jobs may never enqueue one, so jobs alone give only a warning.
            let config = &component.config;
            if config.idempotency
                || !config.schedules.is_empty()
                || config.key_for_latest_format().is_some()
            {
                faults.push(format!("component {}: {error:#}", component.name));
            } else {
                eprintln!("warning: the jobs of {} cannot run: {error:#}", component.name);
            }
        }
        match component.release {
            Some(_) => println!("component {}: ok", component.name),
            None => faults.push(format!(
                "component {}: no version could be loaded; \
                 run `txhost deploy`, or give it a `source`",
                component.name
            )),
        }
    }
    for (name, database) in &loaded.databases {
        let view = database.probed().await;
        for status in &view.nodes {
            match &status.problem {
                Some(problem) if status.health != NodeHealth::Lagging => {
                    faults.push(format!("database {name}: {problem}"))
                }
                _ => println!("database {name}: {} ok ({})", status.node.endpoint(), status.role()),
            }
        }
        // A node that cannot be asked is reported as a fault of its own.
        let _ = extensions::check(&loaded, name).await;
        if view.master().is_none() {
            faults.push(format!(
                "database {name}: no node is writable; start the server, \
                 or correct its address and credentials in {}",
                path.display()
            ));
        }
    }
    let mut needs = BTreeMap::<String, usize>::new();
    for database in loaded.participants() {
        let asking = async {
            prepared::max_prepared(&database.connect_unpooled("check").await?.client).await
        };
        if let Ok(Ok((server, most))) =
            tokio::time::timeout(database.settings.probe_timeout, asking).await
        {
            let (name, needed) = (&database.name, needs.entry(server).or_default());
            *needed += database.settings.pool_size;
            if most < *needed {
                faults.push(format!(
                    "database {name}: max_prepared_transactions is {most}, and two_phase needs {needed} for each host; raise it, on the replicas first, and restart PostgreSQL"
                ));
            }
        }
    }
    ensure!(faults.is_empty(), "{}", faults.join("\n"));
    Ok(())
}
