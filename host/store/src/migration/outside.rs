//! Runs a `no-transaction` file on a connection of its own, and leaves no setting with a pooler.

use anyhow::{Result, ensure};
use futures_util::future::join3;
use tokio_postgres::Client;
use tokio_postgres::types::Type;
use txhost_pg::cluster::{Endpoint, HostConnection, connect};

use super::Migration;

/// Sets the search path. The sleep lets the statement and `RESET` reach the pooler before this
/// query is answered, so that all three get one backend.
const SET: &str = "SELECT pg_catalog.pg_backend_pid(), \
    pg_catalog.set_config('search_path', $1, false), pg_catalog.pg_sleep(0.05)";
const RESET: &str = "SELECT pg_catalog.pg_backend_pid(), \
    pg_catalog.current_setting('search_path'), pg_catalog.set_config('search_path', NULL, false)";
const ADVICE: &str = "this pooler keeps no search path for a file that is both \
    each-tenant and no-transaction; connect directly";

impl Migration {
    /// Runs the file on a new connection. `tuned` is `plain` with settings for the login, which a
    /// pooler may refuse or ignore.
    pub(super) async fn execute_outside(
        &self,
        [plain, tuned]: [Endpoint; 2],
        search_path: Option<&str>,
    ) -> Result<()> {
        let tuned =
            search_path.map_or(tuned.clone(), |path| tuned.with_setting("search_path", path));
        let connection = match connect(&tuned).await {
            Ok(connection) => connection,
            Err(_) => connect(&plain).await?,
        };
        match search_path {
            Some(path) if shown_path(&connection.client).await? != path => {
                self.execute_with_path(&connection, path).await
            }
            _ => self.execute(&connection).await,
        }
    }

    /// Sets and resets the search path around each statement, in one pipeline, since a pooler keeps
    /// a client's backend while a request is unanswered.
    async fn execute_with_path(&self, connection: &HostConnection, path: &str) -> Result<()> {
        let client = &connection.client;
        let (shown, ended) = with_search_path(client, path, shown_path(client)).await;
        let mut path = ended?;
        ensure!(shown? == path && self.script.steps.iter().all(|step| step.data.is_none()), ADVICE);
        for step in &self.script.steps {
            let (sent, ended) = with_search_path(client, &path, self.send(client, step)).await;
            self.report_outcome(connection, step, sent)?;
            path = ended?;
        }
        Ok(())
    }
}

/// Runs `request` between `SET` and `RESET`, and also returns the search path that it left.
/// `request` must be sent at its first poll.
async fn with_search_path<T>(
    client: &Client,
    path: &str,
    request: impl Future<Output = T>,
) -> (T, Result<String>) {
    let params = [(&path as _, Type::TEXT)];
    let (set, outcome, reset) =
        join3(client.query_typed_one(SET, &params), request, client.query_typed_one(RESET, &[]))
            .await;
    let ending = || {
        let (set, reset) = (set?, reset?);
        ensure!(set.try_get::<_, i32>(0)? == reset.try_get::<_, i32>(0)?, ADVICE);
        Ok(reset.try_get(1)?)
    };
    (outcome, ending())
}

async fn shown_path(client: &Client) -> Result<String> {
    Ok(client.query_typed_one("SHOW search_path", &[]).await?.try_get(0)?)
}
