//! A guest's stdout and stderr, which become log lines.

use std::sync::Arc;

use bytes::Bytes;
use parking_lot::Mutex;
use txhost_session::Journal;
use wasmtime_wasi::cli::{IsTerminal, StdoutStream};
use wasmtime_wasi::p2::{OutputStream, Pollable, StreamResult};

/// Each line costs this much of `max_log` besides its text, so empty lines cannot flood the log.
const LINE_COST: usize = 64;
/// How much of a line is kept as the cause of a failure.
const MAX_CAUSE: usize = 500;

/// An instance's stdout and stderr.
#[derive(Clone)]
pub(super) struct Output(Arc<Mutex<Lines>>);

struct Lines {
    journal: Arc<Journal>,
    /// The first two lines of a Rust panic.
    panic: Vec<String>,
    last_line: String,
    unfinished: Vec<u8>,
    /// `None` once the limit has been passed and reported.
    bytes_left: Option<usize>,
}

impl Output {
    pub fn new(journal: Arc<Journal>, limit: usize) -> Self {
        Self(Arc::new(Mutex::new(Lines::new(journal, limit))))
    }

    /// Ends the last invocation's output, and starts another's.
    pub fn restart(&self, journal: Arc<Journal>, limit: usize) {
        *self.0.lock() = Lines::new(journal, limit);
    }

    pub fn panic(&self) -> Option<String> {
        Some(self.0.lock().panic.join(" ")).filter(|panic| !panic.is_empty())
    }

    pub fn last_line(&self) -> Option<String> {
        Some(self.0.lock().last_line.clone()).filter(|line| !line.is_empty())
    }
}

impl Lines {
    fn new(journal: Arc<Journal>, limit: usize) -> Self {
        Self {
            journal,
            panic: Vec::new(),
            last_line: String::new(),
            unfinished: Vec::new(),
            bytes_left: Some(limit),
        }
    }

    fn write(&mut self, bytes: &[u8]) {
        for piece in bytes.split_inclusive(|byte| *byte == b'\n') {
            let ends_line = piece.ends_with(b"\n");
            let Some(bytes_left) = self.bytes_left else {
                // It is not logged, but may say why the guest is about to stop.
                self.unfinished.extend(piece.iter().take(MAX_CAUSE - self.unfinished.len()));
                if ends_line {
                    self.emit(false);
                }
                continue;
            };
            self.unfinished.extend_from_slice(&piece[..piece.len().min(bytes_left)]);
            self.bytes_left =
                bytes_left.checked_sub(piece.len() + if ends_line { LINE_COST } else { 0 });
            if ends_line || self.bytes_left.is_none() {
                self.emit(true);
            }
            if self.bytes_left.is_none() {
                let Journal { id, component, .. } = &*self.journal;
                tracing::warn!(%id, %component, "guest output passed max_log; the rest is dropped");
            }
        }
    }

    fn emit(&mut self, is_logged: bool) {
        let line = String::from_utf8_lossy(self.unfinished.trim_ascii_end());
        match (self.panic.len(), line.find("panicked at ")) {
            (0, Some(start)) if line.starts_with("thread '") => {
                self.panic.push(format!("{:.MAX_CAUSE$}", &line[start..]))
            }
            (1, _) => self.panic.push(format!("{line:.MAX_CAUSE$}")),
            _ => {}
        }
        if !line.is_empty() {
            self.last_line = format!("{line:.MAX_CAUSE$}");
        }
        if !line.is_empty() && is_logged {
            self.journal.note_output(&line);
            // A field is quoted and escaped, so a guest's line cannot pass for one of the host's.
            let Journal { id, component, .. } = &*self.journal;
            tracing::info!(target: "guest", %id, %component, output = &*line);
        }
        self.unfinished.clear();
    }
}

impl Drop for Lines {
    fn drop(&mut self) {
        self.emit(self.bytes_left.is_some());
    }
}

impl IsTerminal for Output {
    fn is_terminal(&self) -> bool {
        false
    }
}

impl StdoutStream for Output {
    fn p2_stream(&self) -> Box<dyn OutputStream> {
        Box::new(self.clone())
    }

    /// Only WASI 0.3 uses this, and the host does not offer it.
    fn async_stream(&self) -> Box<dyn tokio::io::AsyncWrite + Send + Sync> {
        Box::new(tokio::io::sink())
    }
}

impl OutputStream for Output {
    fn write(&mut self, bytes: Bytes) -> StreamResult<()> {
        self.0.lock().write(&bytes);
        Ok(())
    }

    fn flush(&mut self) -> StreamResult<()> {
        Ok(())
    }

    fn check_write(&mut self) -> StreamResult<usize> {
        Ok(64 << 10)
    }
}

#[wasmtime_wasi::async_trait]
impl Pollable for Output {
    async fn ready(&mut self) {}
}
