//! Runs a build tool where the user can see it work.

use std::collections::VecDeque;
use std::io::{self, BufRead, BufReader};
use std::process::{Command, Stdio};
use std::sync::mpsc::{self, RecvTimeoutError};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};

const LINES_KEPT: usize = 200;
const MAX_SILENCE: Duration = Duration::from_secs(10);

/// A build tool failed. Its output has been shown already.
#[derive(Debug, thiserror::Error)]
#[error("the build failed")]
pub(crate) struct BuildError {
    /// The last lines of the tool's stderr.
    pub output: String,
}

/// Shows the tool's stderr as it comes, and returns its stdout.
pub(super) fn run(command: &mut Command) -> Result<String> {
    let name = command.get_program().display().to_string();
    let child = command.stdin(Stdio::null()).stdout(Stdio::piped()).stderr(Stdio::piped()).spawn();
    let mut child = child.with_context(|| format!("cannot run {name}; install it"))?;
    let stderr = BufReader::new(child.stderr.take().context("the tool has no stderr")?);
    let (sender, lines) = mpsc::sync_channel(LINES_KEPT);
    std::thread::spawn(move || {
        stderr.split(b'\n').map_while(io::Result::ok).try_for_each(|line| sender.send(line))
    });
    let finishing = std::thread::spawn(move || child.wait_with_output());

    let (started, mut kept) = (Instant::now(), VecDeque::new());
    loop {
        match lines.recv_timeout(MAX_SILENCE) {
            Ok(line) => {
                let line = String::from_utf8_lossy(&line).into_owned();
                eprintln!("{line}");
                kept.push_back(line);
                kept.drain(..kept.len().saturating_sub(LINES_KEPT));
            }
            Err(RecvTimeoutError::Timeout) if !finishing.is_finished() => {
                eprintln!("still building ({} s)", started.elapsed().as_secs());
            }
            Err(_) => break,
        }
    }
    let output = finishing.join().ok().context("the tool's output could not be read")??;
    ensure!(output.status.success(), BuildError { output: Vec::from(kept).join("\n") });
    Ok(String::from_utf8_lossy(&output.stdout).into_owned())
}
