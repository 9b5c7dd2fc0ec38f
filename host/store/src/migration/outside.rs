//! Runs a `no-transaction` file on a connection of its own, and leaves no setting with a pooler.

use anyhow::{Result, ensure};
use futures_util::future::join3;
use tokio_postgres::Client;
use tokio_postgres::types::Type;
use txhost_pg::cluster::{Endpoint, HostConnection, connect};

use super::Migration;

/// The sleep lets the two requests behind this one reach the pooler before it is answered.
const SET: &str = "SELECT pg_catalog.pg_backend_pid(), pg_catalog.set_config('search_path', $1, false), pg_catalog.pg_sleep(0.05)";
const RESET: &str = "SELECT pg_catalog.pg_backend_pid(), pg_catalog.current_setting('search_path'), pg_catalog.set_config('search_path', NULL, false)";
const ADVICE: &str = "this pooler keeps no search path for a file that is both each-tenant and no-transaction; connect directly";

impl Migration {
    /// `tuned` is `plain` with settings for the login, which a pooler may refuse or ignore.
    pub(super) async fn execute_outside(
        &self,
        [plain, tuned]: [Endpoint; 2],
        search_path: Option<&str>,
    ) -> Result<()> {
        let tuned =
            search_path.map_or(tuned.clone(), |path| tuned.with_setting("search_path", path));
        let link = match connect(&tuned).await {
            Ok(link) => link,
            Err(_) => connect(&plain).await?,
        };
        match search_path {
            Some(path) if shown_path(&link.client).await? != path => {
                self.execute_enclosed(&link, path).await
            }
            _ => self.execute(&link).await,
        }
    }

    /// Sets the path around each statement. A pooler keeps its server while a request is unanswered.
    async fn execute_enclosed(&self, link: &HostConnection, path: &str) -> Result<()> {
        let client = &link.client;
        let (shown, ended) = enclose(client, path, shown_path(client)).await;
        let mut path = ended?;
        ensure!(shown? == path && self.script.steps.iter().all(|step| step.data.is_none()), ADVICE);
        for step in &self.script.steps {
            let (sent, ended) = enclose(client, &path, self.send(client, step)).await;
            self.conclude(link, step, sent)?;
            path = ended?;
        }
        Ok(())
    }
}

/// `request` must go out at its first poll. Also gives the path that it has left.
async fn enclose<T>(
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
