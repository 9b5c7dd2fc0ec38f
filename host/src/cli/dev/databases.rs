//! The private PostgreSQL that stands in for every database of the config.

use std::path::Path;

use anyhow::Result;
use txhost_pg::cluster::{Endpoint, connect};
use txhost_session::sql::quote_identifier;

use super::DevServerInfo;
use crate::config::Config;
use crate::postgres::Postgres;

/// The development master and its replicas.
pub(super) struct Databases {
    // Declared first, so that the replicas stop before their master.
    replicas: Vec<Postgres>,
    master: Postgres,
}

impl Databases {
    /// Blocks until the servers are up. With no `folder`, the data is temporary.
    pub fn start(folder: Option<&Path>, replicas: u8) -> Result<Self> {
        let master = folder.map_or_else(Postgres::temporary, Postgres::open)?;
        let replicas = (0..replicas).map(|_| master.replica()).collect::<Result<_>>()?;
        Ok(Self { replicas, master })
    }

    pub fn server_info(&self, component: &str, config: &Config) -> DevServerInfo {
        let source = config.components[component].source.as_ref();
        DevServerInfo {
            url: self.master.url("postgres"),
            psql: self.master.program("psql"),
            component: component.to_owned(),
            wasm: source.and_then(|wasm| std::path::absolute(wasm).ok()),
        }
    }

    /// Points `config` at this server, and creates the missing databases. `reset` drops them first.
    pub async fn provide(&self, config: &mut Config, reset: bool) -> Result<()> {
        let link = connect(&endpoints(&self.master, "template1")?[0]).await?;
        let admin = &link.client;
        for (name, database) in &mut config.databases {
            let quoted = quote_identifier(name);
            if reset {
                admin
                    .batch_execute(&format!("DROP DATABASE IF EXISTS {quoted} WITH (FORCE)"))
                    .await?;
            }
            let exists = "SELECT FROM pg_database WHERE datname = $1";
            if admin.query_opt(exists, &[name]).await?.is_none() {
                admin.batch_execute(&format!("CREATE DATABASE {quoted}")).await?;
            }
            let replicas = self.replicas.iter().map(|replica| endpoints(replica, name));
            database.replicas = replicas.collect::<Result<Vec<_>, _>>()?.concat();
            database.master = endpoints(&self.master, name)?;
            database.pooler = false;
        }
        Ok(())
    }
}

/// Turns TLS off, as the log would otherwise advise TLS for an address that the user cannot set.
fn endpoints(server: &Postgres, database: &str) -> Result<Vec<Endpoint>> {
    Ok(Endpoint::parse(&format!("{}?sslmode=disable", server.url(database)))?)
}
