//! A running host.

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use crate::config::Config;
use crate::invocation::Host;
use crate::triggers::http;

/// How long rollbacks and commits in flight get, once a shutdown's grace period is over.
const CLEAN_UP_TIMEOUT: Duration = Duration::from_secs(5);

/// A host that is serving. Dropping it stops it at once, rolling back what runs.
pub struct Server {
    pub(crate) host: Arc<Host>,
    address: SocketAddr,
}

impl Server {
    /// Compiles the components and starts to listen. It succeeds even while a database is down.
    pub async fn start(config: Config) -> anyhow::Result<Self> {
        let listen = config.listen;
        let host = Host::load(config).await?;
        let listener = http::bind(listen)?;
        let address = listener.local_addr()?;
        host.tasks.spawn(http::serve(host.clone(), listener, http::respond));
        Ok(Self { host, address })
    }

    /// Where it listens, with the real port if the config said 0.
    pub fn address(&self) -> SocketAddr {
        self.address
    }

    /// Serves `config` from now on. Running invocations finish on what they had, and on an error nothing changes.
    pub async fn reload(&self, config: Config) -> anyhow::Result<()> {
        self.host.reload(config).await
    }

    /// Stops accepting, gives running work `shutdown_timeout` to finish, and rolls back the rest.
    pub async fn shut_down(self) {
        let host = &self.host;
        host.draining.cancel();
        host.tasks.close();
        let grace = host.loaded.load().config.shutdown_timeout;
        if tokio::time::timeout(grace, host.tasks.wait()).await.is_err() {
            host.stopping.cancel();
            let _ = tokio::time::timeout(CLEAN_UP_TIMEOUT, host.tasks.wait()).await;
        }
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        self.host.draining.cancel();
        self.host.stopping.cancel();
    }
}
