//! A database for one test, cloned from a template that has the migrations applied.

use std::sync::OnceLock;

use anyhow::{Context, Result};
use sha2::{Digest, Sha256};
use tokio_postgres::Client;
use txhost_pg::cluster::{Endpoint, HostConnection, connect};
use txhost_store::{Migration, Owner, SplitPolicy, Tenants};

use crate::postgres::Postgres;

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Mode {
    Shared,
    Separate,
}

/// What a template holds.
pub(super) struct Schema<'a> {
    pub component: &'a str,
    pub database: &'a str,
    pub tenants: Tenants<'a>,
    pub migrations: &'a [Migration],
}

/// A clone of a template, reserved for one test.
pub(super) struct TestDatabase {
    pub endpoint: Endpoint,
    server: Endpoint,
    /// The clone to drop at the end. Shared mode leaves its database unchanged, for the next test.
    disposable: Option<String>,
    /// In shared mode, this connection holds the lock that keeps other tests off the database.
    _admin: HostConnection,
}

impl TestDatabase {
    pub async fn create(url: Option<&str>, schema: &Schema<'_>, mode: Mode) -> Result<Self> {
        let url = match url {
            Some(url) => url.to_owned(),
            None => tokio::task::spawn_blocking(private_server).await??,
        };
        let server = Endpoint::parse(&url)?.swap_remove(0);
        let link = connect(&server).await?;
        let admin = &link.client;
        let template = template(admin, &server, schema).await?;
        let name = match mode {
            Mode::Separate => format!("txhost_test_{:016x}", rand::random::<u64>()),
            Mode::Shared => free_shared_name(admin, &template).await?,
        };
        if !exists(admin, &name).await? {
            admin.batch_execute(&format!("CREATE DATABASE {name} TEMPLATE {template}")).await?;
        }
        let endpoint = server.with_database(&name);
        let disposable = (mode == Mode::Separate).then_some(name);
        Ok(Self { endpoint, server, disposable, _admin: link })
    }
}

/// The URL of the process's private server. The server is never dropped; its watchdog stops it.
fn private_server() -> Result<String> {
    static SERVER: OnceLock<Result<Postgres>> = OnceLock::new();
    let server = SERVER.get_or_init(Postgres::temporary).as_ref();
    server.map(|server| server.url("postgres")).map_err(|error| anyhow::anyhow!("{error:#}"))
}

async fn exists(admin: &Client, name: &str) -> Result<bool> {
    Ok(admin.query_opt("SELECT FROM pg_database WHERE datname = $1", &[&name]).await?.is_some())
}

async fn template(admin: &Client, server: &Endpoint, schema: &Schema<'_>) -> Result<String> {
    let Schema { component, database, tenants, migrations } = schema;
    let contents: Vec<_> =
        migrations.iter().map(|migration| (&migration.name, &migration.checksum)).collect();
    let digest = Sha256::digest(format!(
        "{} {component} {database} {tenants:?} {contents:?}",
        txhost_store::FORMAT
    ));
    let name = format!("txhost_template_{digest:.16x}");
    admin
        .batch_execute(&format!(
            "SET lock_timeout = '10min'; SELECT pg_advisory_lock(hashtext('{name}'))"
        ))
        .await?;
    if !exists(admin, &name).await? {
        // The template gets its name last, so that a failed migration leaves no template.
        let unfinished = format!("{name}_new");
        admin.batch_execute(&format!("DROP DATABASE IF EXISTS {unfinished} WITH (FORCE)")).await?;
        admin
            .batch_execute(&format!("CREATE DATABASE {unfinished}"))
            .await
            .context("cannot create a test database")?;
        let mut owner =
            Owner::begin(&[server.with_database(&unfinished)], Owner::DEFAULT_LOCK_TIMEOUT).await?;
        owner.migrate(component, *tenants, migrations, SplitPolicy::default()).await?;
        owner.commit().await?;
        admin.batch_execute(&format!("ALTER DATABASE {unfinished} RENAME TO {name}")).await?;
    }
    admin.batch_execute("SELECT pg_advisory_unlock_all()").await?;
    Ok(name)
}

/// Tests that run at once get different databases, so that none waits for another's row locks.
async fn free_shared_name(admin: &Client, template: &str) -> Result<String> {
    for slot in 0..1000 {
        let name = format!("{template}_shared_{slot}");
        let try_lock = "SELECT pg_try_advisory_lock(hashtext($1))";
        if admin.query_one(try_lock, &[&name]).await?.try_get(0)? {
            return Ok(name);
        }
    }
    anyhow::bail!("a thousand shared tests are already running")
}

impl Drop for TestDatabase {
    fn drop(&mut self) {
        let Some(name) = &self.disposable else { return };
        let remove = async {
            let admin = connect(&self.server).await?;
            admin.client.batch_execute("SET statement_timeout = '30s'").await?;
            anyhow::Ok(
                admin.client.batch_execute(&format!("DROP DATABASE {name} WITH (FORCE)")).await?,
            )
        };
        // The test's own runtime cannot be waited on from here.
        let runtime = || tokio::runtime::Builder::new_current_thread().enable_all().build();
        let removed =
            std::thread::scope(|threads| threads.spawn(|| runtime()?.block_on(remove)).join());
        if let Ok(Err(error)) = removed {
            eprintln!("the test database {name} was left behind: {error:#}");
        }
    }
}
