//! A running host.

use std::collections::BTreeSet;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use futures_util::future::join;
use parking_lot::Mutex;

use crate::config::Config;
use crate::invocation::{Host, deployments};
use crate::triggers::{http, jobs};

/// How long rollbacks and commits in flight get, once a shutdown's grace period is over.
const CLEAN_UP_TIMEOUT: Duration = Duration::from_secs(5);

/// A host that is serving. Dropping it stops it at once, rolling back what runs.
pub struct Server {
    pub(crate) host: Arc<Host>,
    address: SocketAddr,
    /// The databases that have their background work.
    attended: Mutex<BTreeSet<String>>,
}

impl Server {
    /// Compiles the components and starts to listen. It succeeds even while a database is down.
    pub async fn start(config: Config) -> anyhow::Result<Self> {
        let listen = config.listen;
        let host = Host::load(config).await?;
        let listener = http::bind(listen)?;
        let address = listener.local_addr()?;
        host.tasks.spawn(http::serve(host.clone(), listener, http::respond));
        let server = Self { host, address, attended: Mutex::default() };
        server.attend_databases();
        Ok(server)
    }

    fn attend_databases(&self) {
        for name in self.host.loaded.load().databases.keys() {
            if self.attended.lock().insert(name.clone()) {
                let (host, name) = (self.host.clone(), name.clone());
                self.host.tasks.spawn(async move {
                    let chores = join(
                        deployments::follow(&host, &name),
                        http::idempotency::sweep(&host, &name),
                    );
                    join(
                        host.draining.run_until_cancelled(chores),
                        jobs::dispatch(host.clone(), &name),
                    )
                    .await
                });
            }
        }
    }

    /// Where it listens, with the real port if the config said 0.
    pub fn address(&self) -> SocketAddr {
        self.address
    }

    /// Serves `config` from now on. Running invocations finish on what they had, and on an error nothing changes.
    pub async fn reload(&self, config: Config) -> anyhow::Result<()> {
        self.host.reload(config).await?;
        self.attend_databases();
        Ok(())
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
