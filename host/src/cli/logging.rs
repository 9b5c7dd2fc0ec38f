//! Where logs go.

use std::io::IsTerminal;

use tracing_subscriber::EnvFilter;

pub(super) fn start() {
    let filter =
        std::env::var("TXHOST_LOG").unwrap_or_else(|_| "warn,txhost=info,guest=info".to_owned());
    // The driver's debug lines hold parameter values.
    let filter = EnvFilter::new(format!("{filter},tokio_postgres=off"));
    tracing_subscriber::fmt()
        .with_env_filter(filter)
        .with_writer(std::io::stderr)
        .with_ansi(std::io::stderr().is_terminal())
        .init();
}
