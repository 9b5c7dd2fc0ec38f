//! A connection as the schema's owner, which changes the schema under a lock. It keeps nothing past a
//! transaction, so it also works through a pooler.

use std::time::{Duration, Instant};

use anyhow::{Context, Result, anyhow, bail, ensure};
use tokio_postgres::error::{DbError, Severity};
use tokio_postgres::{Client, SimpleQueryMessage};
use txhost_pg::cluster::{Endpoint, HostConnection, connect, describe, for_application};

use crate::format;

/// The advisory lock that owners take: `txhost` in ASCII.
const LOCK: i64 = 0x7478_686f_7374;
const LOCK_PATIENCE: Duration = Duration::from_secs(600);
/// If this process is killed, the server must not go on holding locks. Older servers cannot check.
const CHECK_CLIENT: &str =
    "SELECT pg_catalog.set_config('client_connection_check_interval', '500', true)";
/// What a new connection would not have.
const RESET: &str = "RESET ALL; SET client_encoding = 'UTF8'; SET SESSION AUTHORIZATION DEFAULT; RESET ROLE; \
    CLOSE ALL; DISCARD TEMP; DISCARD SEQUENCES; SELECT pg_catalog.pg_advisory_unlock_all()";
/// The driver's own statements must stay until the transaction ends.
const DEALLOCATIONS: &str = "SELECT pg_catalog.string_agg(pg_catalog.format('DEALLOCATE %I', name), ';') \
    FROM pg_catalog.pg_prepared_statements WHERE from_sql";

/// It has a transaction open. Dropping it without `commit` changes nothing more.
pub struct Owner {
    link: HostConnection,
    node: Endpoint,
    lock_timeout: Duration,
    can_check_client: bool,
    /// How many migrations it has committed so far.
    pub(crate) committed: usize,
    pub(crate) has_set_sequences: bool,
    /// Its open transaction holds the lock, however often `link` commits.
    guard: HostConnection,
}

impl Owner {
    pub const DEFAULT_LOCK_TIMEOUT: Duration = Duration::from_secs(3);

    /// Connects to the writable one of `nodes`, waits for other owners, and brings txhost's tables up to date.
    pub async fn begin(nodes: &[Endpoint], lock_timeout: Duration) -> Result<Self> {
        let owner = Self::begin_as_stored(nodes, lock_timeout).await?;
        owner.upgrade().await?;
        Ok(owner)
    }

    pub async fn upgrade(&self) -> Result<()> {
        format::upgrade(self.client()).await.context("cannot set up the txhost schema")
    }

    /// The same, but leaves the tables in their format, which is all that older hosts can read.
    pub async fn begin_as_stored(nodes: &[Endpoint], lock_timeout: Duration) -> Result<Self> {
        let (node, guard) = connect_writable(nodes).await?;
        take_lock(&guard.client).await?;
        let link = connect(&for_application(&node).await?).await?;
        let checked =
            tokio::time::timeout(Duration::from_secs(30), link.client.batch_execute(CHECK_CLIENT))
                .await;
        let can_check_client = checked
            .context("the server gave no second connection; a pooler must allow the owner two")?
            .is_ok();
        let owner = Self {
            link,
            node,
            lock_timeout,
            can_check_client,
            committed: 0,
            has_set_sequences: false,
            guard,
        };
        owner.resume().await?;
        Ok(owner)
    }

    pub async fn commit(self) -> Result<()> {
        self.pause().await.map_err(|error| self.admit(error))
    }

    /// Rolls back.
    pub async fn abandon(self) -> Result<()> {
        Ok(self.client().batch_execute("DEALLOCATE ALL; ROLLBACK").await?)
    }

    /// Rolls back, and goes on with a new connection. It keeps the lock.
    pub async fn start_over(&mut self) -> Result<()> {
        self.client().batch_execute("DEALLOCATE ALL; ROLLBACK").await?;
        self.reconnect().await?;
        self.resume().await
    }

    /// Adds to an error what a split has already made permanent.
    pub fn admit(&self, error: anyhow::Error) -> anyhow::Error {
        let error = match self.has_set_sequences {
            true => error.context("what a migration's setval has done cannot be rolled back"),
            false => error,
        };
        match self.committed {
            0 => error,
            count => error.context(format!(
                "the first {count} of the new migrations were committed, and stay"
            )),
        }
    }

    /// Commits, and keeps the lock.
    pub(crate) async fn pause(&self) -> Result<()> {
        let is_held = self.guard.client.batch_execute("SELECT").await;
        is_held.context("the connection that kept other deploys out was lost, so this transaction was rolled back")?;
        self.client().batch_execute("DEALLOCATE ALL").await?;
        let committed = self.client().batch_execute("COMMIT").await;
        committed.map_err(|error| match error.as_db_error().and_then(DbError::parsed_severity) {
            // A FATAL proves nothing, and a pooler's own errors have no such severity.
            Some(Severity::Error) => anyhow!(
                "the commit failed, and its transaction was rolled back: {}",
                describe(&error)
            ),
            _ => anyhow!(
                "the commit was never answered; `txhost status` shows whether it took effect"
            ),
        })
    }

    /// A new connection sees what has been set for the role or the database.
    pub(crate) async fn reconnect(&mut self) -> Result<()> {
        self.link.close();
        let connecting = async || connect(&for_application(&self.node).await?).await;
        let mut connected = connecting().await;
        // The old one counts against the role's limit until its backend has gone.
        if connected.is_err() {
            tokio::time::sleep(Duration::from_millis(500)).await;
            connected = connecting().await;
        }
        self.link = connected?;
        Ok(())
    }

    pub(crate) async fn resume(&self) -> Result<()> {
        Ok(self.client().batch_execute(&format!("BEGIN; {}", self.settings())).await?)
    }

    /// Undoes what a migration has set for its session.
    pub(crate) async fn reset(&self) -> Result<()> {
        self.client().batch_execute(&format!("{RESET}; {}", self.settings())).await?;
        if let Some(sql) = self.client().query_typed_one(DEALLOCATIONS, &[]).await?.try_get(0)? {
            self.client().batch_execute(sql).await?;
        }
        Ok(())
    }

    /// For statements outside any transaction: the node, and the same with settings for the login.
    /// A pooler would leave a SET with a server that others get.
    pub(crate) async fn apart(&self, is_patient: bool) -> Result<[Endpoint; 2]> {
        let lock_timeout = if is_patient { LOCK_PATIENCE } else { self.lock_timeout };
        let plain = for_application(&self.node).await?;
        let mut tuned =
            plain.with_setting("lock_timeout", &lock_timeout.as_millis().max(1).to_string());
        if self.can_check_client {
            tuned = tuned.with_setting("client_connection_check_interval", "500");
        }
        Ok([plain, tuned])
    }

    /// Whether `nodes` lead to its own database. `None` if they cannot be asked.
    pub async fn is_at(&self, nodes: &[Endpoint]) -> Option<bool> {
        // Names and addresses can differ or coincide, but an advisory lock holds in just one database.
        let key = rand::random::<u64>() >> 1;
        let asking = async {
            let (_, link) = connect_writable(nodes).await?;
            let lock = format!("SELECT pg_catalog.pg_try_advisory_xact_lock({key})");
            self.guard.client.batch_execute(&lock).await?;
            anyhow::Ok(!link.client.query_typed_one(&lock, &[]).await?.try_get::<_, bool>(0)?)
        };
        tokio::time::timeout(Duration::from_secs(5), asking).await.ok()?.ok()
    }

    pub fn link(&self) -> &HostConnection {
        &self.link
    }

    pub fn client(&self) -> &Client {
        &self.link.client
    }

    fn settings(&self) -> String {
        let check = if self.can_check_client { CHECK_CLIENT } else { "" };
        format!(
            "SET LOCAL lock_timeout = {}; SET LOCAL idle_in_transaction_session_timeout = 0; {check}",
            self.lock_timeout.as_millis().max(1)
        )
    }
}

/// Waiting inside a statement, or keeping a snapshot, would hold up the holder's CREATE INDEX CONCURRENTLY.
async fn take_lock(client: &Client) -> Result<()> {
    let sql = format!(
        "BEGIN ISOLATION LEVEL READ COMMITTED; SET LOCAL idle_in_transaction_session_timeout = 0; \
         SELECT pg_catalog.pg_try_advisory_xact_lock({LOCK})"
    );
    let is_taken = |reply: &SimpleQueryMessage| matches!(reply, SimpleQueryMessage::Row(row) if row.get(0) == Some("t"));
    let (started, mut has_said) = (Instant::now(), false);
    while !client.simple_query(&sql).await?.iter().any(is_taken) {
        client.batch_execute("ROLLBACK").await?;
        ensure!(
            started.elapsed() < LOCK_PATIENCE,
            "another migrate or deploy has been running for ten minutes; try again when it ends"
        );
        if started.elapsed() > Duration::from_secs(1) && !std::mem::replace(&mut has_said, true) {
            tracing::warn!("waiting for another migrate or deploy to end");
        }
        tokio::time::sleep(Duration::from_millis(50)).await;
    }
    Ok(())
}

async fn connect_writable(nodes: &[Endpoint]) -> Result<(Endpoint, HostConnection)> {
    let mut problems = Vec::new();
    for node in nodes {
        let connecting = async {
            let link = connect(node).await?;
            ensure!(
                !link
                    .client
                    .query_typed_one("SELECT pg_is_in_recovery()", &[])
                    .await?
                    .try_get::<_, bool>(0)?,
                "{node} is a replica"
            );
            Ok((node.clone(), link))
        };
        match connecting.await {
            Ok(connected) => return Ok(connected),
            Err(error) => problems.push(error.to_string()),
        }
    }
    bail!("no writable node: {}", problems.join("; "))
}
