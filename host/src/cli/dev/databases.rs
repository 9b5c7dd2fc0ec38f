//! The private PostgreSQL that stands in for every database of the config.

use std::path::Path;

use anyhow::Result;
use txhost_pg::cluster::{Endpoint, connect};
use txhost_session::sql::quote_identifier;

use super::DevServerInfo;
use crate::config::Config;
use crate::postgres::Postgres;

pub(super) struct Databases {
    // First, so that they stop before their master.
    replicas: Vec<Postgres>,
    master: Postgres,
}

impl Databases {
    /// With no `folder`, nothing is kept. It blocks.
    pub fn start(folder: Option<&Path>, replicas: u8) -> Result<Self> {
        let master = folder.map_or_else(Postgres::temporary, Postgres::open)?;
        let replicas = (0..replicas).map(|_| master.replica()).collect::<Result<_>>()?;
        Ok(Self { replicas, master })
    }

    pub fn server_info(&self, component: &str, config: &Config) -> DevServerInfo {
        DevServerInfo {
            url: self.master.url("postgres"),
            psql: self.master.program("psql"),
            component: component.to_owned(),
            wasm: config.components[component]
                .source
                .clone()
                .and_then(|wasm| std::path::absolute(wasm).ok()),
        }
    }

    /// Points `config` at this server, and creates the databases that are new. `reset` makes them all new.
    pub async fn provide(&self, config: &mut Config, reset: bool) -> Result<()> {
        let admin = connect(&endpoints(&self.master, "template1")?[0]).await?;
        for (name, database) in &mut config.databases {
            let quoted = quote_identifier(name);
            if reset {
                admin
                    .client
                    .batch_execute(&format!("DROP DATABASE IF EXISTS {quoted} WITH (FORCE)"))
                    .await?;
            }
            if admin
                .client
                .query_opt("SELECT FROM pg_database WHERE datname = $1", &[name])
                .await?
                .is_none()
            {
                admin.client.batch_execute(&format!("CREATE DATABASE {quoted}")).await?;
            }
            let replicas = self.replicas.iter().map(|replica| endpoints(replica, name));
            database.replicas = replicas.collect::<Result<Vec<_>, _>>()?.concat();
            database.master = endpoints(&self.master, name)?;
            database.pooler = false;
        }
        Ok(())
    }
}

/// Otherwise the log would advise TLS, on an address that the user cannot set.
fn endpoints(server: &Postgres, database: &str) -> Result<Vec<Endpoint>> {
    Ok(Endpoint::parse(&format!("{}?sslmode=disable", server.url(database)))?)
}
