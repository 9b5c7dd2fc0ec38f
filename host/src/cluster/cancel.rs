//! Stops what a connection is running on the server.

use std::time::Duration;

use bytes::BytesMut;
use postgres_protocol::message::frontend;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::time::timeout;
use tokio_postgres::types::Type;

use super::connect::dial;
use super::{Lease, connect};

const ATTEMPTS: usize = 4;
const PATIENCE: Duration = Duration::from_millis(250);

impl Lease {
    /// Cancels until the connection answers again. False means that it never did, and is unusable.
    pub async fn interrupt(&self) -> bool {
        let mut idle = std::pin::pin!(self.client().check_connection());
        // A cancel that overtakes its query is ignored, so one is not always enough.
        for _ in 0..ATTEMPTS {
            self.cancel().await;
            match timeout(PATIENCE, &mut idle).await {
                Ok(Ok(())) => return true,
                Ok(Err(_)) => break,
                Err(_) => {}
            }
        }
        let _ = timeout(2 * PATIENCE, self.terminate()).await;
        false
    }

    /// Sends one cancel request, encrypted as the connection is.
    pub async fn cancel(&self) {
        let request = async {
            let mut wire = dial(self.node.endpoint(), self.link.encryption).await?;
            // The driver's own cancel hangs up at once, and PgBouncer then drops the request.
            let mut request = BytesMut::new();
            frontend::cancel_request(self.link.process_id, self.link.secret_key, &mut request);
            wire.write_all(&request).await?;
            wire.flush().await?;
            // The server hangs up once it has signalled, so no later statement can be hit.
            wire.read(&mut [0]).await
        };
        if let Ok(Err(error)) = timeout(2 * PATIENCE, request).await {
            tracing::debug!(node = %self.node.endpoint(), %error, "a cancel request failed");
        }
    }

    /// The last resort, for code that catches cancels or whose client has gone.
    async fn terminate(&self) -> Option<u64> {
        if self.node.is_pooler() {
            return None;
        }
        let link = connect(self.node.endpoint()).await.ok()?;
        // After a restart the number may belong to a newer process, which must be spared.
        let sql = "SELECT pg_catalog.pg_terminate_backend(pid) FROM pg_catalog.pg_stat_activity \
                   WHERE pid = $1 AND backend_start < now() - pg_catalog.make_interval(secs => $2)";
        let age = self.opened.elapsed().as_secs_f64() - 0.1;
        link.client
            .execute_typed(sql, &[(&self.link.process_id, Type::INT4), (&age, Type::FLOAT8)])
            .await
            .ok()
    }
}
