//! A running host.

use std::collections::BTreeSet;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use futures_util::future::{join, join4};
use parking_lot::Mutex;
use tokio::net::TcpListener;

use crate::admin;
use crate::config::Config;
use crate::invocation::{Host, deployments, extensions, recovery};
use crate::observe::{Metrics, Observers, Recent, Tracer};
use crate::runtime::trim_slots;
use crate::triggers::http::{self, ListenerKind};
use crate::triggers::jobs;

/// How long rollbacks and commits in flight may take, once a shutdown's grace period is over.
const CLEAN_UP_TIMEOUT: Duration = Duration::from_secs(5);

/// A host that is serving. Dropping it stops it at once, rolling back what runs.
pub struct Server {
    pub(crate) host: Arc<Host>,
    address: SocketAddr,
    admin_address: Option<SocketAddr>,
    https_address: Option<SocketAddr>,
    /// The databases whose background tasks have been started.
    with_background_work: Mutex<BTreeSet<String>>,
}

impl Server {
    /// Compiles the components and starts to listen. Succeeds even while a database is down.
    pub async fn start(config: Config) -> anyhow::Result<Self> {
        Self::start_with(config, None).await
    }

    /// As `start`, keeping the last invocations in `recent`.
    pub(crate) async fn start_with(
        config: Config,
        recent: Option<Arc<Recent>>,
    ) -> anyhow::Result<Self> {
        let (listen, admin) = (config.listen, config.admin);
        let https = config.https.as_ref().map(|https| https.listen);
        let observers = Observers {
            metrics: admin.map(|_| Metrics::new()),
            tracer: Tracer::from_environment()?,
            recent,
        };
        let host = Host::load(config, observers).await?;
        let (listener, admin) = (http::bind(listen)?, admin.map(http::bind).transpose()?);
        let https = https.map(http::bind).transpose()?;
        let https_address = https.as_ref().map(TcpListener::local_addr).transpose()?;
        let address = listener.local_addr()?;
        let admin_address = admin.as_ref().map(TcpListener::local_addr).transpose()?;
        let serve = |listener, kind| http::serve(host.clone(), listener, kind, http::respond);
        host.tasks.spawn(serve(listener, ListenerKind::Http));
        if let Some(listener) = https {
            host.tasks.spawn(serve(listener, ListenerKind::Https));
        }
        if let Some(listener) = admin {
            tokio::spawn(http::serve(host.clone(), listener, ListenerKind::Admin, admin::respond));
        }
        let trimmed = host.clone();
        tokio::spawn(async move {
            let trimming = trim_slots(&trimmed.instances, &trimmed.engine);
            trimmed.draining.run_until_cancelled(trimming).await
        });
        let server = Self {
            host,
            address,
            admin_address,
            https_address,
            with_background_work: Mutex::default(),
        };
        server.start_background_work();
        Ok(server)
    }

    fn start_background_work(&self) {
        for name in self.host.loaded.load().databases.keys() {
            if self.with_background_work.lock().insert(name.clone()) {
                let (host, name) = (self.host.clone(), name.clone());
                self.host.tasks.spawn(async move {
                    let maintenance = join4(
                        deployments::follow(&host, &name),
                        extensions::watch(&host, &name),
                        recovery::recover(&host, &name),
                        http::idempotency::sweep(&host, &name),
                    );
                    let maintenance = host.draining.run_until_cancelled(maintenance);
                    join(maintenance, jobs::dispatch(host.clone(), &name)).await
                });
            }
        }
    }

    /// The HTTP listener's address, with the real port if the config said 0.
    pub fn address(&self) -> SocketAddr {
        self.address
    }

    /// The HTTPS listener's address, if the config has an `[https]` table.
    pub fn https_address(&self) -> Option<SocketAddr> {
        self.https_address
    }

    /// Where `/healthz`, `/readyz` and `/metrics` are, if the config has an `[admin]` table.
    pub fn admin_address(&self) -> Option<SocketAddr> {
        self.admin_address
    }

    /// Serves `config` from now on. Running invocations finish under the old config. After an
    /// error, nothing has changed.
    pub async fn reload(&self, config: Config) -> anyhow::Result<()> {
        self.host.reload(config).await?;
        self.start_background_work();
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
        if let Some(tracer) = &host.observers.tracer {
            tracer.shut_down().await;
        }
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        self.host.draining.cancel();
        self.host.stopping.cancel();
    }
}
