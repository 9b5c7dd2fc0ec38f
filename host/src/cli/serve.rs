//! `txhost serve`.

use std::path::Path;

use anyhow::Result;
use nix::sys::resource::{Resource, getrlimit, setrlimit};
use tokio::signal::unix::{SignalKind, signal};

use crate::Server;
use crate::config::Config;

pub(super) async fn run(path: &Path) -> Result<()> {
    // The usual soft limit of 1,024 files is far below `max_connections`.
    let _ = getrlimit(Resource::RLIMIT_NOFILE)
        .and_then(|(_, hard)| setrlimit(Resource::RLIMIT_NOFILE, hard, hard));
    let mut hangup = signal(SignalKind::hangup())?;
    let config = Config::load(path)?;
    super::logging::start(config.log.format, super::LogProfile::Serving);
    let server = Server::start(config).await?;
    let stop = stop_signal()?;
    if let Some(address) = server.admin_address() {
        tracing::info!("admin on http://{address}");
    }
    if let Some(address) = server.https_address() {
        tracing::info!("listening on https://{address}");
    }
    tracing::info!("listening on http://{}", server.address());
    let reloading = async {
        while hangup.recv().await.is_some() {
            match async { server.reload(Config::load(path)?).await }.await {
                Ok(()) => tracing::info!("reloaded {}", path.display()),
                Err(error) => {
                    tracing::error!("the reload failed, and nothing has changed: {error:#}")
                }
            }
        }
    };
    tokio::select! {
        () = stop => {}
        () = reloading => {}
    }
    tracing::info!("shutting down");
    server.shut_down().await;
    Ok(())
}

/// Resolves on SIGTERM or Ctrl-C, from this call on.
pub(super) fn stop_signal() -> Result<impl Future<Output = ()>> {
    let (mut terminate, mut interrupt) =
        (signal(SignalKind::terminate())?, signal(SignalKind::interrupt())?);
    Ok(async move {
        tokio::select! {
            _ = terminate.recv() => {}
            _ = interrupt.recv() => {}
        }
    })
}
