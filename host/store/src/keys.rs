//! Idempotency keys, and the responses that are stored under them.

use std::time::Duration;

use anyhow::Result;
use tokio_postgres::Client;
use tokio_postgres::types::Type;
use txhost_pg::wire::{Scalar, Value};
use txhost_session::{Context, Error, HostStatement};

const SWEEP_BATCH: i64 = 5000;

/// Digests of a key in its scope, and of the request that brought it.
pub struct KeyDigests {
    pub id: [u8; 32],
    pub request: [u8; 32],
}

/// The result of claiming an idempotency key.
pub enum Claim {
    /// The key is new, so this invocation may handle the request.
    New,
    /// Another invocation holds the key.
    Busy,
    /// The key was used with a different request.
    Mismatch,
    /// The request has committed. Its response is `None` if it was too large to keep.
    Done(Option<Vec<u8>>),
}

impl KeyDigests {
    /// With `hold`, a new key stays claimed while the default session keeps its connection.
    pub async fn claim(&self, context: &mut Context, hold: bool) -> Result<Claim, Error> {
        let params = vec![Scalar::Bytes(self.id.into()), Scalar::Bool(hold)];
        let rows = context
            .consult(HostStatement { sql: "SELECT * FROM txhost.claim_key($1, $2)", params })
            .await?;
        Ok(match <[Value; 3]>::try_from(rows.cells) {
            Err(_) => Claim::New,
            Ok([Value::Scalar(Scalar::Bool(true)), ..]) => Claim::Busy,
            Ok([_, request, _]) if request != Scalar::Bytes(self.request.into()).into() => {
                Claim::Mismatch
            }
            Ok([.., Value::Scalar(Scalar::Bytes(response))]) => Claim::Done(Some(response)),
            Ok(_) => Claim::Done(None),
        })
    }

    /// The statement that stores `response` under this key, in the request's own transaction.
    pub fn store(&self, response: Option<Vec<u8>>, lifetime: Duration) -> HostStatement {
        let params = vec![
            Scalar::Bytes(self.id.into()),
            Scalar::Bytes(self.request.into()),
            response.map_or(Scalar::Null, Scalar::Bytes),
            Scalar::Int(lifetime.as_millis().try_into().unwrap_or(i64::MAX)),
        ];
        HostStatement { sql: "SELECT txhost.store_key($1, $2, $3, $4)", params }
    }
}

/// Removes the expired keys, in small transactions.
pub async fn sweep(client: &Client) -> Result<()> {
    let sql = "DELETE FROM txhost.idempotency_keys WHERE id = ANY (ARRAY( \
               SELECT id FROM txhost.idempotency_keys WHERE expires_at < now() LIMIT $1 FOR UPDATE SKIP LOCKED))";
    while client.execute_typed(sql, &[(&SWEEP_BATCH, Type::INT8)]).await?
        == SWEEP_BATCH.unsigned_abs()
    {}
    Ok(())
}
