//! An embedded host that finds its PostgreSQL nodes in a file, one connection string a line.
//!
//! Usage: `cargo run --example discovery -- txhost.toml nodes.txt`. Edit the file while it runs.

use std::path::PathBuf;
use std::pin::Pin;

use anyhow::{Context, Result};
use txhost::Server;
use txhost::cluster::{Discovery, Endpoint};
use txhost::config::Config;

struct NodesFile(PathBuf);

impl Discovery for NodesFile {
    fn nodes(&self) -> Pin<Box<dyn Future<Output = Result<Vec<Endpoint>>> + Send + '_>> {
        Box::pin(async {
            let text = tokio::fs::read_to_string(&self.0).await?;
            let lines = text.lines().filter(|line| !line.trim().is_empty());
            Ok(lines.map(Endpoint::parse).collect::<Result<Vec<_>, _>>()?.concat())
        })
    }
}

#[tokio::main]
async fn main() -> Result<()> {
    let [_, config, nodes] = &std::env::args().collect::<Vec<_>>()[..] else {
        anyhow::bail!("usage: discovery CONFIG NODES_FILE");
    };
    let mut config = Config::load(config)?;
    config
        .databases
        .get_mut("main")
        .context("the config has no [database.main]")?
        .discover_with(NodesFile(nodes.into()));
    let server = Server::start(config).await?;
    println!("listening on http://{}", server.address());
    tokio::signal::ctrl_c().await?;
    server.shut_down().await;
    Ok(())
}
