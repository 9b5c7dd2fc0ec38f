//! A guest under test: its requests and its database.

use std::sync::Arc;
use std::time::UNIX_EPOCH;

use anyhow::{Context, Result};
use bytes::Bytes;
use http::header::CONTENT_TYPE;
use http::{HeaderMap, Method, Request, StatusCode};
use http_body_util::{BodyExt, Full};
use serde::Serialize;
use serde::de::DeserializeOwned;
use tokio_postgres::types::ToSql;
use tokio_postgres::{Client, Row};
use txhost_pg::cluster::{Database, HostConnection, PermitHolder, Position, Role, connect};
use txhost_session::Action;
use txhost_store::queue::Worker;

use super::databases::TestDatabase;
use crate::invocation::Host;
use crate::triggers::http::JournalSlot;

type Params<'a> = &'a [&'a (dyn ToSql + Sync)];

/// A guest with its migrations applied, on databases that no other test is using.
pub struct TestApp {
    host: Arc<Host>,
    /// How the test reaches each of the component's databases, in the config's order.
    accesses: Vec<(Arc<str>, Access)>,
    _databases: Vec<TestDatabase>,
}

enum Access {
    Shared(Arc<Database>),
    Separate(HostConnection),
}

/// A guest's response, and the statements that it ran.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct TestResponse {
    /// The status.
    pub status: StatusCode,
    /// The headers.
    pub headers: HeaderMap,
    /// The whole body.
    pub body: Bytes,
    /// The guest's statements that reached the server, in order, up to 10,000.
    pub statements: Vec<String>,
}

impl TestResponse {
    /// The body as JSON.
    pub fn json<T: DeserializeOwned>(&self) -> Result<T> {
        serde_json::from_slice(&self.body)
            .with_context(|| format!("the answer was {}: {}", self.status, self.text()))
    }

    /// The body as text.
    pub fn text(&self) -> String {
        String::from_utf8_lossy(&self.body).into_owned()
    }
}

impl TestApp {
    pub(super) async fn new(host: Arc<Host>, databases: Vec<TestDatabase>) -> Result<Self> {
        // The guest's output and the causes of failures then show with a failing test.
        let _ = tracing_subscriber::fmt()
            .with_env_filter("warn,guest=info")
            .with_test_writer()
            .try_init();
        let granted = host.loaded.load().components[0].grants.databases.clone();
        let mut accesses = Vec::new();
        for (database, owned) in granted.iter().zip(&databases) {
            let access = if database.settings.in_test_transaction {
                on_shared(database, async |client| Ok(client.batch_execute("BEGIN").await?))
                    .await?;
                Access::Shared(database.clone())
            } else {
                Access::Separate(connect(&owned.endpoint).await?)
            };
            accesses.push((database.name.clone(), access));
        }
        Ok(Self { host, accesses, _databases: databases })
    }

    /// Sends any request. A stream that breaks is an error.
    pub async fn send(&self, request: Request<impl Into<Bytes>>) -> Result<TestResponse> {
        let mut request = request.map(|body| Full::new(body.into()));
        let journal = JournalSlot::default();
        request.extensions_mut().insert(journal.clone());
        let (head, body) =
            crate::triggers::http::respond(self.host.clone(), request).await.into_parts();
        let body = body.collect().await?.to_bytes();
        let events = journal.get().map(|journal| journal.events()).unwrap_or_default();
        let statements = events.iter().filter(|event| event.action == Action::Statement);
        let statements = statements.map(|event| event.sql.to_string()).collect();
        Ok(TestResponse { status: head.status, headers: head.headers, body, statements })
    }

    /// Sends a GET.
    pub async fn get(&self, path: &str) -> Result<TestResponse> {
        self.send(Request::get(path).body("")?).await
    }

    /// Sends a DELETE.
    pub async fn delete(&self, path: &str) -> Result<TestResponse> {
        self.send(Request::delete(path).body("")?).await
    }

    /// Sends a POST with a JSON body.
    pub async fn post(&self, path: &str, body: impl Serialize) -> Result<TestResponse> {
        self.send_json(Method::POST, path, body).await
    }

    /// Sends a PUT with a JSON body.
    pub async fn put(&self, path: &str, body: impl Serialize) -> Result<TestResponse> {
        self.send_json(Method::PUT, path, body).await
    }

    /// Sends a PATCH with a JSON body.
    pub async fn patch(&self, path: &str, body: impl Serialize) -> Result<TestResponse> {
        self.send_json(Method::PATCH, path, body).await
    }

    async fn send_json(
        &self,
        method: Method,
        path: &str,
        body: impl Serialize,
    ) -> Result<TestResponse> {
        let request =
            Request::builder().method(method).uri(path).header(CONTENT_TYPE, "application/json");
        self.send(request.body(serde_json::to_vec(&body)?)?).await
    }

    /// Runs the jobs that are due, and those that they enqueue, and counts them. Nothing else runs
    /// jobs in a test. A failing job is an error, and so is a 1,001st job.
    pub async fn run_jobs(&self) -> Result<usize> {
        let (component, worker) =
            (self.host.loaded.load().components[0].clone(), Worker::with_random_id());
        for count in 0..=1000 {
            let wanted = crate::triggers::jobs::wanted(&component, 1, UNIX_EPOCH);
            let claim = async |client: &Client| worker.claim(client, &wanted).await;
            let Some(job) = self.with_client(None, "SELECT", claim).await?.pop() else {
                return Ok(count);
            };
            let ran = crate::triggers::jobs::run(&self.host, &component, &job, Some(worker)).await;
            ran.with_context(|| format!("the job {} failed", job.name))?;
        }
        anyhow::bail!("the jobs never ran out")
    }

    /// Runs the test's own query on the component's first database.
    pub async fn query(&self, sql: &str, params: Params<'_>) -> Result<Vec<Row>> {
        self.with_client(None, sql, async |client| Ok(client.query(sql, params).await?)).await
    }

    /// Runs the test's own statement on the first database, and counts the affected rows.
    pub async fn execute(&self, sql: &str, params: Params<'_>) -> Result<u64> {
        self.with_client(None, sql, async |client| Ok(client.execute(sql, params).await?)).await
    }

    /// Runs the test's own query or statement on any of the component's databases.
    pub async fn query_in(
        &self,
        database: &str,
        sql: &str,
        params: Params<'_>,
    ) -> Result<Vec<Row>> {
        let query = async |client: &Client| Ok(client.query(sql, params).await?);
        self.with_client(Some(database), sql, query).await
    }

    /// Runs `work` on one of the component's databases, or with `None`, on the first.
    pub(super) async fn with_client<T>(
        &self,
        database: Option<&str>,
        sql: &str,
        work: impl AsyncFnOnce(&Client) -> Result<T>,
    ) -> Result<T> {
        let found =
            self.accesses.iter().find(|(name, _)| database.is_none_or(|wanted| **name == *wanted));
        let (_, access) = found.with_context(|| match database {
            Some(name) => format!("the component is granted no database {name}"),
            None => "the component is granted no database".into(),
        })?;
        let database = match access {
            Access::Separate(link) => return work(&link.client).await,
            Access::Shared(database) => database,
        };
        txhost_session::sql::classify(sql).map_err(|refusal| anyhow::anyhow!("{refusal}"))?;
        let in_savepoint = async |client: &Client| {
            // The savepoint fails on a replacement connection, where the statement would really
            // commit.
            client.batch_execute("SAVEPOINT txhost_own").await.context(LOST)?;
            let outcome = work(client).await;
            let ending =
                if outcome.is_ok() { "RELEASE txhost_own" } else { "ROLLBACK TO txhost_own" };
            client.batch_execute(ending).await?;
            Ok(outcome)
        };
        on_shared(database, in_savepoint).await?
    }
}

const LOST: &str = "the test's transaction was lost";

/// Uses the one connection that the test shares with the guest.
async fn on_shared<T>(
    database: &Database,
    work: impl AsyncFnOnce(&Client) -> Result<T>,
) -> Result<T> {
    let mut lease =
        database.lease(Role::Master, Position::default(), &PermitHolder::default()).await?;
    let outcome = lease.with_client(work).await.context(LOST)??;
    // The test may have changed the schema.
    database.forget_plans();
    lease.release(None);
    Ok(outcome)
}

impl Drop for TestApp {
    fn drop(&mut self) {
        self.host.stopping.cancel();
    }
}
