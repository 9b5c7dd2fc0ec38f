//! The schema owner's connection, which changes the schema under a lock. It keeps no session state
//! past a transaction, so it also works through a pooler.

use std::time::{Duration, Instant};

use anyhow::{Context, Result, anyhow, bail, ensure};
use tokio_postgres::error::{DbError, Severity};
use tokio_postgres::{Client, SimpleQueryMessage as Reply};
use txhost_pg::cluster::{Endpoint, HostConnection, connect, describe_error, with_app_search_path};

use crate::format;

/// The advisory lock that owners take: `txhost` in ASCII.
const LOCK: i64 = 0x7478_686f_7374;
const LONG_LOCK_TIMEOUT: Duration = Duration::from_secs(600);
const LOCK_LOST: &str =
    "the connection that kept other deploys out was lost, so this transaction was rolled back";
/// If this process is killed, the server must not go on holding locks. Older servers cannot check.
const CHECK_CLIENT: &str =
    "SELECT pg_catalog.set_config('client_connection_check_interval', '500', true)";
/// Clears the session state that a new connection would not have.
const RESET: &str = "RESET ALL; SET client_encoding = 'UTF8'; SET SESSION AUTHORIZATION DEFAULT; RESET ROLE; \
    CLOSE ALL; DISCARD TEMP; DISCARD SEQUENCES; SELECT pg_catalog.pg_advisory_unlock_all()";
/// Lists what SQL has prepared. tokio-postgres's own statements must stay until the transaction
/// ends.
const DEALLOCATIONS: &str = "SELECT pg_catalog.string_agg(pg_catalog.format('DEALLOCATE %I', name), ';') \
    FROM pg_catalog.pg_prepared_statements WHERE from_sql";

/// The owner's open transaction, and the lock that keeps other deploys out. Dropping an `Owner`
/// without `commit` rolls that transaction back.
pub struct Owner {
    connection: HostConnection,
    node: Endpoint,
    lock_timeout: Duration,
    can_check_client: bool,
    /// How many migrations have been committed so far.
    pub(crate) committed: usize,
    pub(crate) has_set_sequences: bool,
    /// A second connection, whose open transaction holds the lock however often the first commits.
    lock_holder: HostConnection,
}

impl Owner {
    pub const DEFAULT_LOCK_TIMEOUT: Duration = Duration::from_secs(3);

    /// Connects to the writable one of `nodes`, waits for other owners, and upgrades the schema.
    pub async fn begin(nodes: &[Endpoint], lock_timeout: Duration) -> Result<Self> {
        let owner = Self::begin_as_stored(nodes, lock_timeout).await?;
        owner.upgrade().await?;
        Ok(owner)
    }

    pub async fn upgrade(&self) -> Result<()> {
        format::upgrade(self.client()).await.context("cannot set up the txhost schema")
    }

    /// Like `begin`, but leaves the tables in their stored format, so that older hosts can read
    /// them.
    pub async fn begin_as_stored(nodes: &[Endpoint], lock_timeout: Duration) -> Result<Self> {
        let (node, lock_holder) = connect_writable(nodes).await?;
        take_lock(&lock_holder.client).await?;
        let connection = connect(&with_app_search_path(&node).await?).await?;
        let checking = connection.client.batch_execute(CHECK_CLIENT);
        let checked = tokio::time::timeout(Duration::from_secs(30), checking).await;
        let can_check_client = checked
            .context("the server gave no second connection; a pooler must allow the owner two")?
            .is_ok();
        let owner = Self {
            connection,
            node,
            lock_timeout,
            can_check_client,
            committed: 0,
            has_set_sequences: false,
            lock_holder,
        };
        owner.begin_transaction().await?;
        Ok(owner)
    }

    pub async fn commit(self) -> Result<()> {
        self.commit_keeping_lock().await.map_err(|error| self.note_committed(error))
    }

    /// Rolls back.
    pub async fn roll_back(self) -> Result<()> {
        Ok(self.client().batch_execute("DEALLOCATE ALL; ROLLBACK").await?)
    }

    /// Rolls back, and begins again on a new connection. The lock stays held.
    pub async fn start_over(&mut self) -> Result<()> {
        self.client().batch_execute("DEALLOCATE ALL; ROLLBACK").await?;
        self.reconnect().await?;
        self.begin_transaction().await
    }

    /// Adds to `error` what cannot be rolled back: committed migrations and changed sequences.
    pub fn note_committed(&self, error: anyhow::Error) -> anyhow::Error {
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
    pub(crate) async fn commit_keeping_lock(&self) -> Result<()> {
        let is_held = self.lock_holder.client.batch_execute("SELECT").await;
        is_held.context(LOCK_LOST)?;
        self.client().batch_execute("DEALLOCATE ALL").await?;
        let committed = self.client().batch_execute("COMMIT").await;
        committed.map_err(|error| match error.as_db_error().and_then(DbError::parsed_severity) {
            // Only an ERROR proves a rollback. A FATAL does not, nor do a pooler's own errors,
            // which have no parsed severity.
            Some(Severity::Error) => anyhow!(
                "the commit failed, and its transaction was rolled back: {}",
                describe_error(&error)
            ),
            _ => anyhow!(
                "the commit was never answered; `txhost status` shows whether it took effect"
            ),
        })
    }

    /// Replaces the connection, as only a new one sees what was set for the role or the database.
    pub(crate) async fn reconnect(&mut self) -> Result<()> {
        self.connection.close();
        let connecting = async || connect(&with_app_search_path(&self.node).await?).await;
        let mut connected = connecting().await;
        // The old connection counts against the role's limit until its backend has gone.
        if connected.is_err() {
            tokio::time::sleep(Duration::from_millis(500)).await;
            connected = connecting().await;
        }
        self.connection = connected?;
        Ok(())
    }

    pub(crate) async fn begin_transaction(&self) -> Result<()> {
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

    /// The endpoint for statements outside any transaction, without and with its settings. They go
    /// in the login, as a pooler would leave a SET on a backend that other clients get.
    pub(crate) async fn login_endpoints(&self, may_wait_long: bool) -> Result<[Endpoint; 2]> {
        let lock_timeout = if may_wait_long { LONG_LOCK_TIMEOUT } else { self.lock_timeout };
        let plain = with_app_search_path(&self.node).await?;
        let mut tuned =
            plain.with_setting("lock_timeout", &lock_timeout.as_millis().max(1).to_string());
        if self.can_check_client {
            tuned = tuned.with_setting("client_connection_check_interval", "500");
        }
        Ok([plain, tuned])
    }

    /// Whether `nodes` lead to the owner's database. `None` if they cannot be asked.
    pub async fn is_at(&self, nodes: &[Endpoint]) -> Option<bool> {
        // Names and addresses prove nothing, but an advisory lock holds in just one database.
        let key = rand::random::<u64>() >> 1;
        let asking = async {
            let (_, connection) = connect_writable(nodes).await?;
            let lock = format!("SELECT pg_catalog.pg_try_advisory_xact_lock({key})");
            self.lock_holder.client.batch_execute(&lock).await?;
            anyhow::Ok(!connection.client.query_typed_one(&lock, &[]).await?.try_get::<_, bool>(0)?)
        };
        tokio::time::timeout(Duration::from_secs(5), asking).await.ok()?.ok()
    }

    pub fn link(&self) -> &HostConnection {
        &self.connection
    }

    pub fn client(&self) -> &Client {
        &self.connection.client
    }

    fn settings(&self) -> String {
        let check = if self.can_check_client { CHECK_CLIENT } else { "" };
        format!(
            "SET LOCAL lock_timeout = {}; \
             SET LOCAL idle_in_transaction_session_timeout = 0; {check}",
            self.lock_timeout.as_millis().max(1)
        )
    }
}

/// Polls for the lock. Waiting inside a statement, or keeping a snapshot, would hold up a CREATE
/// INDEX CONCURRENTLY of the lock's holder.
async fn take_lock(client: &Client) -> Result<()> {
    let sql = format!(
        "BEGIN ISOLATION LEVEL READ COMMITTED; SET LOCAL idle_in_transaction_session_timeout = 0; \
         SELECT pg_catalog.pg_try_advisory_xact_lock({LOCK})"
    );
    let is_taken = |reply: &Reply| matches!(reply, Reply::Row(row) if row.get(0) == Some("t"));
    let (started, mut has_warned) = (Instant::now(), false);
    while !client.simple_query(&sql).await?.iter().any(is_taken) {
        client.batch_execute("ROLLBACK").await?;
        ensure!(
            started.elapsed() < LONG_LOCK_TIMEOUT,
            "another migrate or deploy has been running for ten minutes; try again when it ends"
        );
        if started.elapsed() > Duration::from_secs(1) && !std::mem::replace(&mut has_warned, true) {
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
            let connection = connect(node).await?;
            let row = connection.client.query_typed_one("SELECT pg_is_in_recovery()", &[]).await?;
            ensure!(!row.try_get::<_, bool>(0)?, "{node} is a replica");
            Ok((node.clone(), connection))
        };
        match connecting.await {
            Ok(connected) => return Ok(connected),
            Err(error) => problems.push(error.to_string()),
        }
    }
    bail!("no writable node: {}", problems.join("; "))
}
