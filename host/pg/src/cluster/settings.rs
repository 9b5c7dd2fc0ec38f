//! How a database is reached.

use std::fmt;
use std::pin::Pin;
use std::sync::Arc;
use std::time::Duration;

use super::Endpoint;

/// When a connection's session state is reset.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum ResetPolicy {
    /// Unless only plain DML ran and the next borrower is the same component and schema.
    #[default]
    Auto,
    /// After every use.
    Always,
}

/// A `[database.NAME]` table of the config, which documents each field.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct DatabaseSettings {
    pub master: Vec<Endpoint>,
    pub replicas: Vec<Endpoint>,
    pub pool_size: usize,
    pub acquire_timeout: Duration,
    pub commit_timeout: Duration,
    pub max_replica_lag: Duration,
    pub statement_cache: usize,
    pub reset: ResetPolicy,
    pub pooler: bool,
    pub probe_interval: Duration,
    pub probe_timeout: Duration,
    pub job_workers: Option<usize>,
    pub(super) discovery: Option<SharedDiscovery>,
    /// The pool's one connection is in a test's transaction, so sessions use savepoints instead.
    #[doc(hidden)]
    pub in_test_transaction: bool,
}

impl DatabaseSettings {
    /// The default settings for a database whose master is one of `master`.
    pub fn new(master: Vec<Endpoint>) -> Self {
        Self {
            master,
            replicas: Vec::new(),
            pool_size: 16,
            acquire_timeout: Duration::from_secs(5),
            commit_timeout: Duration::from_secs(30),
            max_replica_lag: Duration::from_secs(10),
            statement_cache: 256,
            reset: ResetPolicy::Auto,
            pooler: false,
            probe_interval: Duration::from_millis(250),
            probe_timeout: Duration::from_secs(2),
            job_workers: None,
            discovery: None,
            in_test_transaction: false,
        }
    }

    /// Takes the nodes from `discovery`. `master` and `replicas` serve only until its first answer.
    pub fn discover_with(&mut self, discovery: impl Discovery) {
        self.discovery = Some(SharedDiscovery(Arc::new(discovery)));
    }

    /// How many jobs one host runs at once. By default they leave half the pool to requests.
    #[doc(hidden)]
    pub fn job_workers(&self) -> usize {
        self.job_workers.unwrap_or((self.pool_size / 2).max(1))
    }
}

/// A source of node addresses, for embedders whose nodes come and go.
///
/// It only says where the nodes are. The host probes them to find their roles.
pub trait Discovery: Send + Sync + 'static {
    /// Every node of the database. The host calls this each second, and keeps the last answer after
    /// an error or an empty list.
    fn nodes(&self) -> Pin<Box<dyn Future<Output = anyhow::Result<Vec<Endpoint>>> + Send + '_>>;
}

/// A [`Discovery`] that is compared by address, so that settings can be compared.
#[derive(Clone)]
pub(super) struct SharedDiscovery(pub Arc<dyn Discovery>);

impl PartialEq for SharedDiscovery {
    fn eq(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.0, &other.0)
    }
}

impl fmt::Debug for SharedDiscovery {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Discovery")
    }
}
