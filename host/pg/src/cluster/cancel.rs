//! Stops what a connection is running on the server.

use std::sync::Arc;
use std::time::{Duration, Instant};

use bytes::BytesMut;
use postgres_protocol::message::frontend;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::time::timeout;
use tokio_postgres::types::Type;

use super::connect::{BackendKey, dial};
use super::node::Connector;
use super::report::STARTED;
use super::{Endpoint, connect};

const PATIENCE: Duration = Duration::from_millis(500);

pub struct Canceller {
    endpoint: Arc<Endpoint>,
    pooler: bool,
    key: BackendKey,
    opened: Instant,
    /// The address may lead to another server by now, where the process id is somebody else's.
    pub(super) server_started: Option<i64>,
}

impl Canceller {
    pub(super) fn new(connector: &Connector, key: BackendKey) -> Self {
        Self {
            endpoint: connector.endpoint.clone(),
            pooler: connector.pooler,
            key,
            opened: Instant::now(),
            server_started: None,
        }
    }

    /// Sends one cancel request, encrypted as the connection is.
    pub async fn cancel(&self) {
        let request = async {
            let mut stream = dial(&self.endpoint, self.key.encryption).await?;
            // The driver's own cancel hangs up at once, and PgBouncer then drops the request.
            let mut request = BytesMut::new();
            frontend::cancel_request(self.key.process_id, self.key.secret_key, &mut request);
            stream.write_all(&request).await?;
            stream.flush().await?;
            // The server hangs up once it has signalled, so no later statement can be hit.
            stream.read(&mut [0]).await
        };
        if let Ok(Err(error)) = timeout(PATIENCE, request).await {
            tracing::debug!(node = %self.endpoint, %error, "a cancel request failed");
        }
    }

    /// The last resort, for code that catches cancels. A pooler does not tell which backend to end.
    pub async fn terminate(&self) {
        let request = async {
            let link = connect(&self.endpoint).await.ok()?;
            // After a restart the number may belong to a newer process, which must be spared.
            let is_same_server = self
                .server_started
                .map_or("true".into(), |started| format!("{STARTED} = {started}"));
            let sql = &format!(
                "SELECT pg_catalog.pg_terminate_backend(pid) FROM pg_catalog.pg_stat_activity \
                 WHERE pid = $1 AND backend_start < now() - pg_catalog.make_interval(secs => $2) AND {is_same_server}"
            );
            let age = self.opened.elapsed().as_secs_f64() - 0.1;
            link.client
                .execute_typed(sql, &[(&self.key.process_id, Type::INT4), (&age, Type::FLOAT8)])
                .await
                .ok()
        };
        if !self.pooler {
            let _ = timeout(PATIENCE, request).await;
        }
    }
}
