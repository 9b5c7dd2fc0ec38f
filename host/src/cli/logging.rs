//! Where logs go.

use std::io::IsTerminal;

use tracing_subscriber::EnvFilter;

/// Only a command that is `serving` logs more than warnings by default.
pub(super) fn start(serving: bool) {
    let default = if serving { "warn,txhost=info,guest=info" } else { "warn,guest=info" };
    let filter = std::env::var("TXHOST_LOG").unwrap_or_else(|_| default.to_owned());
    // The driver's debug lines hold parameter values.
    let filter = EnvFilter::new(format!("{filter},tokio_postgres=off"));
    tracing_subscriber::fmt()
        .with_env_filter(filter)
        .with_writer(std::io::stderr)
        .with_ansi(std::io::stderr().is_terminal())
        .init();
}
