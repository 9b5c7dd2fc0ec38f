//! `txhost dev`.

use std::path::PathBuf;

use anyhow::{Context, Result};
use tokio::task::block_in_place;

use super::serve::stop_signal;
use crate::cluster::{Endpoint, connect};
use crate::config::{Config, Nodes};
use crate::postgres::Postgres;
use crate::session::sql::quote_identifier;
use crate::store::{Migration, Owner};
use crate::{Server, project};

#[derive(clap::Args)]
pub(super) struct Dev {
    /// The guest's folder, with its txhost.toml and migrations
    #[arg(value_name = "DIR", default_value = ".")]
    folder: PathBuf,
    /// Where the database lives [default: DIR/.txhost]
    #[arg(long, value_name = "FOLDER")]
    data: Option<PathBuf>,
    /// Also start this many streaming replicas
    #[arg(long, value_name = "N", default_value_t = 0, value_parser = clap::value_parser!(u8).range(..=8))]
    replicas: u8,
}

impl Dev {
    pub async fn run(self) -> Result<()> {
        let mut config = Config::load_with(&self.folder.join("txhost.toml"), Nodes::Replaced)?;
        let wasm = block_in_place(|| project::build(&self.folder))?;
        let stop = stop_signal()?;
        let data =
            self.data.clone().unwrap_or_else(|| self.folder.join(".txhost")).join("postgres");
        let postgres = block_in_place(|| Postgres::open(&data))?;
        let replicas = block_in_place(|| {
            (0..self.replicas).map(|_| postgres.replica()).collect::<Result<Vec<_>>>()
        })?;
        let admin = connect(&Endpoint::parse(&postgres.url("postgres"))?[0]).await?;
        for (name, database) in &mut config.databases {
            if admin
                .client
                .query_opt("SELECT FROM pg_database WHERE datname = $1", &[name])
                .await?
                .is_none()
            {
                admin
                    .client
                    .batch_execute(&format!("CREATE DATABASE {}", quote_identifier(name)))
                    .await?;
            }
            database.master = Endpoint::parse(&postgres.url(name))?;
            database.replicas = replicas
                .iter()
                .map(|replica| Endpoint::parse(&replica.url(name)))
                .collect::<Result<Vec<_>, _>>()?
                .concat();
        }
        let (name, component) =
            config.components.iter_mut().next().context("the config has no component")?;
        component.source = Some(wasm);
        if let Some(database) = component.databases.first() {
            let owner =
                Owner::begin(&config.databases[database].master, Owner::DEFAULT_LOCK_TIMEOUT)
                    .await?;
            let migrations = Migration::read_all(&self.folder.join("migrations"))?;
            for applied in owner.migrate(name, &component.schemas, &migrations).await? {
                println!("applied {applied}");
            }
            owner.commit().await?;
        }
        let server = Server::start(config).await?;
        println!("listening on http://{}", server.address());
        if let Ok(hints) = crate::text::read(&self.folder.join("try.txt")) {
            println!("\n{}", hints.replace("$URL", &format!("http://{}", server.address())));
        }
        stop.await;
        server.shut_down().await;
        Ok(())
    }
}
