//! `Idempotency-Key`: a repeated request gets the first one's response, and runs no handler.

use std::time::Duration;

use bytes::Bytes;
use http::header::COOKIE;
use http::{HeaderName, HeaderValue, Request, Response};
use sha2::{Digest, Sha256};
use txhost_session::{Context, HostStatement, Reason};
use txhost_store::format;
use txhost_store::keys::{self, Claim, KeyDigests};

use super::body::BodyTail;
use super::stored;
use crate::invocation::{Code, Component, Failure, Host, WarnOnce};

const KEY: HeaderName = HeaderName::from_static("idempotency-key");
const REPLAYED: HeaderName = HeaderName::from_static("idempotent-replayed");
const SWEEP_INTERVAL: Duration = Duration::from_secs(60);

/// A request's `Idempotency-Key`, scoped to its component, tenant and caller.
pub(super) struct IdempotencyKey {
    key: KeyDigests,
    lifetime: Duration,
    /// A stored response must fit `max_result` when it is read back.
    max_stored_bytes: usize,
    /// A pooler cannot keep the lock that makes a concurrent repeat wait.
    can_hold_lock: bool,
}

impl IdempotencyKey {
    pub fn of(
        request: &Request<Bytes>,
        component: &Component,
        tenant: Option<&str>,
    ) -> Result<Option<Self>, Failure> {
        let (config, headers) = (&component.config, request.headers());
        let Some(first_database) = component.first_database().filter(|_| {
            config.idempotency && !request.method().is_safe() && headers.contains_key(KEY)
        }) else {
            return Ok(None);
        };
        let keys: Vec<_> =
            headers.get_all(KEY).iter().map(|key| unquoted(key.as_bytes())).collect();
        if keys.len() != 1 || !(1..=255).contains(&keys[0].len()) {
            let cause = "the key is empty, too long or given twice";
            return Err(Failure::new(Code::BadIdempotencyKey, cause));
        }
        let credentials = config.idempotency_scope.iter().flat_map(|name| {
            let values = headers.get_all(name).into_iter().map(HeaderValue::as_bytes);
            // The host's own cookie changes with every write, and says nothing of the caller.
            let parts = values
                .flat_map(move |value| value.split(move |byte| name == COOKIE && *byte == b';'));
            let parts = parts
                .map(<[u8]>::trim_ascii)
                .filter(move |part| name != COOKIE || !part.starts_with(b"txhost-lsn="));
            parts.flat_map(move |part| [name.as_ref(), part])
        });
        let scope = [component.name.as_bytes(), tenant.unwrap_or_default().as_bytes(), keys[0]];
        let method = request.method().as_str();
        let target = request.uri().path_and_query().map_or("", |target| target.as_str());
        let key = KeyDigests {
            id: digest(scope.into_iter().chain(credentials)),
            request: digest([method.as_bytes(), target.as_bytes(), request.body()]),
        };
        let max_stored_bytes = config.limits.max_result.saturating_sub(1024);
        Ok(Some(Self {
            key,
            lifetime: config.idempotency_ttl,
            max_stored_bytes,
            can_hold_lock: !first_database.settings.pooler,
        }))
    }

    /// The stored response, or `None` once this invocation has claimed the key. The invocation's
    /// deadline bounds the wait.
    pub async fn claim(
        &self,
        context: &mut Context,
    ) -> Result<Option<Response<BodyTail>>, Failure> {
        let mut pause = Duration::from_millis(5);
        let stored = loop {
            match self.key.claim(context, self.can_hold_lock).await.map_err(unavailable)? {
                Claim::New => return Ok(None),
                Claim::Done(stored) => break stored,
                Claim::Mismatch => {
                    let cause = "the method, target or body differs";
                    return Err(Failure::new(Code::IdempotencyKeyReused, cause));
                }
                // Repeats that held connections as they waited could starve the first request of a
                // second connection.
                Claim::Busy => context.release_connection().await.map_err(unavailable)?,
            }
            tokio::time::sleep(pause).await;
            pause = (2 * pause).min(Duration::from_millis(100));
        };
        context.adopt_position().await.map_err(unavailable)?;
        let response = stored.and_then(stored::decode);
        let mut response = response.ok_or_else(|| {
            Failure::new(Code::ResponseNotStored, "the first response was streamed or too large")
        })?;
        response.headers_mut().insert(REPLAYED, HeaderValue::from_static("true"));
        Ok(Some(response))
    }

    /// The write that stores `response`. With `None`, it records only that the request was carried
    /// out.
    pub fn record(&self, response: Option<&Response<BodyTail>>) -> HostStatement {
        let bytes = response.map(stored::encode);
        self.key.store(bytes.filter(|bytes| bytes.len() <= self.max_stored_bytes), self.lifetime)
    }
}

/// The IETF draft quotes the key, and most clients do not.
fn unquoted(key: &[u8]) -> &[u8] {
    match key.trim_ascii() {
        [b'"', inner @ .., b'"'] => inner,
        plain => plain,
    }
}

fn digest<'a>(parts: impl IntoIterator<Item = &'a [u8]>) -> [u8; 32] {
    let add = |hash: Sha256, part: &[u8]| {
        hash.chain_update((part.len() as u64).to_be_bytes()).chain_update(part)
    };
    parts.into_iter().fold(Sha256::new(), add).finalize().into()
}

fn unavailable(error: txhost_session::Error) -> Failure {
    let code = match error.reason {
        Reason::NotMigrated => Code::NotMigrated,
        Reason::SchemaNotFound => Code::BadTenant,
        _ => Code::Unavailable,
    };
    Failure::new(code, error)
}

/// Removes the expired keys of one database. Never returns.
pub(crate) async fn sweep(host: &Host, database: &str) {
    let mut warning = WarnOnce::default();
    loop {
        let keyed = host
            .loaded
            .load()
            .components_stored_in(database)
            .filter(|component| component.config.idempotency)
            .min_by_key(|component| component.config.idempotency_ttl)
            .cloned();
        let mut pause = SWEEP_INTERVAL;
        if let Some(component) = keyed
            && let Some(first_database) = component.first_database()
        {
            let sweeping = async {
                let link = first_database.connect_unpooled("sweep").await?;
                format::require(&link.client).await?;
                keys::sweep(&link.client).await
            };
            // What is left when the time is up goes in the next sweep.
            let outcome = tokio::time::timeout(SWEEP_INTERVAL, sweeping).await.unwrap_or(Ok(()));
            warning.warn_if_new(database, "expired idempotency keys cannot be removed", outcome);
            pause = component.config.idempotency_ttl.clamp(Duration::from_secs(1), pause);
        }
        tokio::time::sleep(pause).await;
    }
}
