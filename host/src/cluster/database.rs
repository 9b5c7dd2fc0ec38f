//! A named database and the nodes that serve it.

use std::sync::Arc;
use std::time::Duration;

use super::node::Node;
use super::{ClusterError, Endpoint, Holder, Lease};

/// Which kind of node a session asks for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Role {
    /// The writable node.
    Master,
    /// A replica, or else the master. Always read-only.
    Replica,
}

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
#[expect(missing_docs, reason = "the config reference describes the keys")]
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
        }
    }

    /// A pooler gives each transaction another server, which lacks the last one's statements.
    pub(crate) fn caches_statements(&self) -> bool {
        self.statement_cache > 0 && !self.pooler
    }
}

/// A database that components can be granted.
pub struct Database {
    pub(crate) name: Arc<str>,
    pub(crate) settings: DatabaseSettings,
    /// Its one connection is inside a test's transaction, so sessions use savepoints instead.
    pub(crate) in_test_transaction: bool,
    master: Arc<Node>,
}

impl Database {
    pub(crate) fn new(
        name: &str,
        settings: DatabaseSettings,
        in_test_transaction: bool,
    ) -> Arc<Self> {
        let master = Node::new(settings.master[0].clone(), &settings);
        Arc::new(Self { name: name.into(), settings, in_test_transaction, master })
    }

    /// A connection for `role`, within `acquire_timeout`.
    pub(crate) async fn lease(&self, _role: Role, holder: &Holder) -> Result<Lease, ClusterError> {
        let patience = self.settings.acquire_timeout;
        let leased = tokio::time::timeout(patience, self.master.lease(holder)).await;
        leased.unwrap_or(Err(ClusterError::PoolExhausted(patience)))
    }
}
