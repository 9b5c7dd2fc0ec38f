//! Stops a private server whose owner died without stopping it.

use std::os::unix::process::CommandExt;
use std::path::Path;
use std::process::{Child, Command, Stdio};

use anyhow::{Context, Result};

/// The script waits for its input to close, which happens only when its parent dies.
const SCRIPT: &str = r#"
read -r _
kill -INT "$1"
for _ in 1 2 3 4 5 6 7 8 9 10; do kill -0 "$1" || break; sleep 1; done
[ -z "$2" ] || rm -rf "$2"
"#;

/// A shell process that outlives this one.
pub(super) struct Watchdog(Child);

impl Watchdog {
    /// Watches the server in `data`, and removes `scratch` once the server has stopped.
    pub fn start(data: &Path, scratch: Option<&Path>) -> Result<Self> {
        let lock = std::fs::read_to_string(data.join("postmaster.pid"))?;
        let server = lock.lines().next().context("postmaster.pid is empty")?;
        let mut shell = Command::new("sh");
        shell.args(["-c", SCRIPT, "txhost-watchdog", server]).args(scratch);
        // In its own process group, the shell survives the Ctrl-C that ends its parent.
        shell.process_group(0).stdin(Stdio::piped()).stdout(Stdio::null()).stderr(Stdio::null());
        Ok(Self(shell.spawn()?))
    }

    pub fn dismiss(mut self) {
        let _ = self.0.kill();
        let _ = self.0.wait();
    }
}
