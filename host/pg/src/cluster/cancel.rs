//! Stops what a connection is running on the server.

use std::sync::Arc;
use std::time::{Duration, Instant};

use bytes::BytesMut;
use postgres_protocol::message::frontend;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::time::timeout;
use tokio_postgres::types::Type;

use super::connect::{BackendKey, dial};
use super::report::STARTED;
use super::{Endpoint, connect};
use crate::wire::UNAWAITED_COMMIT;

const TIMEOUT: Duration = Duration::from_millis(500);

/// Cancels one pooled connection's statement, or ends its backend, from a second connection.
pub struct Canceller {
    endpoint: Arc<Endpoint>,
    pooler: bool,
    key: BackendKey,
    opened: Instant,
    /// When the connection's server started. The address may lead to another server by now, where
    /// the same process id is another client's.
    pub(super) server_started: Option<i64>,
}

impl Canceller {
    pub(super) fn new(endpoint: Arc<Endpoint>, pooler: bool, key: BackendKey) -> Self {
        Self { endpoint, pooler, key, opened: Instant::now(), server_started: None }
    }

    /// Sends one cancel request, encrypted as the connection is.
    pub async fn cancel(&self) {
        let request = async {
            let mut stream = dial(&self.endpoint, self.key.encryption).await?;
            // tokio-postgres's cancel hangs up at once, and PgBouncer then drops the request.
            let mut request = BytesMut::new();
            frontend::cancel_request(self.key.process_id, self.key.secret_key, &mut request);
            stream.write_all(&request).await?;
            stream.flush().await?;
            // The server hangs up once it has signalled the backend. Waiting for that keeps the
            // cancel from hitting a later statement.
            stream.read(&mut [0]).await
        };
        if let Ok(Err(error)) = timeout(TIMEOUT, request).await {
            tracing::debug!(node = %self.endpoint, %error, "a cancel request failed");
        }
    }

    /// Ends the backend: the last resort, for SQL that catches cancels. Does nothing behind a
    /// pooler, which hides the backend's process id.
    pub async fn terminate(&self) {
        self.ask_about_backend("pg_catalog.pg_terminate_backend(pid)").await;
    }

    /// Whether the backend is running something that came after an unawaited COMMIT. `None` if the
    /// server does not say.
    pub async fn is_past_unawaited_commit(&self) -> Option<bool> {
        let question = format!(
            "CASE WHEN state <> 'disabled' \
             THEN state = 'active' AND query <> '{UNAWAITED_COMMIT}' END"
        );
        self.ask_about_backend(&question).await
    }

    /// Evaluates a boolean expression on the backend's row of `pg_stat_activity`.
    async fn ask_about_backend(&self, expression: &str) -> Option<bool> {
        let request = async {
            let connection = connect(&self.endpoint).await.ok()?;
            // After a restart the process id may belong to a newer backend, which must be spared.
            let is_same_server = self
                .server_started
                .map_or("true".into(), |started| format!("{STARTED} = {started}"));
            let sql = &format!(
                "SELECT {expression} FROM pg_catalog.pg_stat_activity \
                 WHERE pid = $1 AND backend_start < now() - pg_catalog.make_interval(secs => $2) \
                 AND {is_same_server}"
            );
            let age = self.opened.elapsed().as_secs_f64() - 0.1;
            let params = [(&self.key.process_id as _, Type::INT4), (&age as _, Type::FLOAT8)];
            connection.client.query_typed(sql, &params).await.ok()?.first()?.try_get(0).ok()
        };
        if self.pooler { None } else { timeout(TIMEOUT, request).await.ok()? }
    }
}
