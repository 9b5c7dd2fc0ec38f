//! The real `txhost` command, in a folder of its own.

use std::io::Read;
use std::ops::Deref;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, ExitStatus, Stdio};
use std::sync::{Arc, Mutex};

use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;

use crate::{Client, eventually, repository};

/// A folder with a `txhost.toml`.
pub struct Project {
    program: PathBuf,
    folder: tempfile::TempDir,
    pub env: Vec<(String, String)>,
}

impl Project {
    pub fn new(program: impl Into<PathBuf>, config: &str) -> Self {
        let folder = tempfile::Builder::new().prefix("txhost é ").tempdir().unwrap();
        let project = Self { program: program.into(), folder, env: Vec::new() };
        project.configure(config);
        project
    }

    /// Writes the config, with a free port and the code cache that all tests share.
    pub fn configure(&self, config: &str) {
        let cache = repository().join("target/code-cache");
        self.write(
            "txhost.toml",
            format!("listen = '127.0.0.1:0'\ncache_dir = {cache:?}\n{config}\n"),
        );
    }

    pub fn path(&self) -> &Path {
        self.folder.path()
    }

    pub fn write(&self, file: &str, content: impl AsRef<[u8]>) {
        let path = self.path().join(file);
        std::fs::create_dir_all(path.parent().unwrap()).unwrap();
        std::fs::write(path, content).unwrap();
    }

    pub fn read(&self, file: &str) -> String {
        std::fs::read_to_string(self.path().join(file)).unwrap()
    }

    /// Has the commands that migrate and deploy connect with this URL from now on.
    pub fn set_owner(&mut self, url: &str) {
        self.env.push(("TXHOST_OWNER_URL".into(), url.into()));
    }

    pub fn command(&self, arguments: &[&str]) -> Command {
        let mut command = Command::new(&self.program);
        command
            .args(arguments)
            .current_dir(self.path())
            .envs(self.env.iter().cloned())
            .stdin(Stdio::null());
        command
    }

    /// Whether a command succeeded, and all that the command printed.
    pub async fn outcome(&self, arguments: &[&str]) -> (bool, String) {
        let output = tokio::process::Command::from(self.command(arguments)).output().await.unwrap();
        (
            output.status.success(),
            String::from_utf8([output.stdout, output.stderr].concat()).unwrap(),
        )
    }

    pub async fn succeeds(&self, arguments: &[&str]) -> String {
        let (succeeded, output) = self.outcome(arguments).await;
        assert!(succeeded, "{arguments:?} failed: {output}");
        output
    }

    /// Asserts that a command fails, and that its message has every one of `parts`.
    pub async fn fails(&self, arguments: &[&str], parts: &[&str]) -> String {
        let (succeeded, output) = self.outcome(arguments).await;
        assert!(
            !succeeded && parts.iter().all(|part| output.contains(part)),
            "expected a failure with {parts:?}, got: {output}"
        );
        output
    }

    pub async fn serve(&self) -> Host {
        Host::start(self.command(&["serve"])).await
    }
}

/// A running host. Dropping it kills the process.
pub struct Host {
    process: Child,
    client: Client,
    log: Arc<Mutex<Vec<u8>>>,
}

impl Host {
    pub async fn start(mut command: Command) -> Self {
        let (mut reader, writer) = std::io::pipe().unwrap();
        let process = command.stdout(writer.try_clone().unwrap()).stderr(writer).spawn().unwrap();
        drop(command);
        let log = Arc::new(Mutex::new(Vec::new()));
        let sink = log.clone();
        let reading = std::thread::spawn(move || {
            let mut buffer = vec![0; 1 << 16];
            while let Ok(count @ 1..) = reader.read(&mut buffer) {
                let mut log = sink.lock().unwrap();
                log.extend_from_slice(&buffer[..count]);
                // A benchmark logs without end.
                if log.len() > 4 << 20 {
                    log.truncate(1 << 20);
                }
            }
        });
        let mut host = Self { process, client: Client::new(([127, 0, 0, 1], 0).into()), log };
        // Compiling a large guest takes as long as it takes.
        while !host.log().contains("listening on http://") {
            assert!(!reading.is_finished(), "the host did not start:\n{}", host.log());
            tokio::time::sleep(std::time::Duration::from_millis(5)).await;
        }
        host.client = host.client_after("listening on http://");
        host
    }

    /// A client for the address that follows `marker` in the log.
    pub fn client_after(&self, marker: &str) -> Client {
        let address: String = self
            .log()
            .split_once(marker)
            .unwrap()
            .1
            .chars()
            .take_while(|c| "0123456789.:".contains(*c))
            .collect();
        Client::new(address.parse().unwrap())
    }

    /// A client for the admin listener.
    pub fn admin(&self) -> Client {
        self.client_after("admin on http://")
    }

    pub fn log(&self) -> String {
        let log = self.log.lock().unwrap();
        let whole_lines = log.iter().rposition(|byte| *byte == b'\n').map_or(0, |end| end + 1);
        String::from_utf8_lossy(&log[..whole_lines]).into_owned()
    }

    pub async fn logged(&self, text: &str) {
        eventually(&format!("the log has {text:?}"), async || self.log().contains(text)).await;
    }

    pub fn id(&self) -> u32 {
        self.process.id()
    }

    /// The ids of the host's process and of its children.
    pub fn processes(&self) -> Vec<u32> {
        let parent = |id: &u32| {
            let stat = std::fs::read_to_string(format!("/proc/{id}/stat")).ok()?;
            stat.rsplit_once(')')?.1.split_whitespace().nth(1)?.parse().ok()
        };
        let all = std::fs::read_dir("/proc")
            .unwrap()
            .filter_map(|entry| entry.ok()?.file_name().to_str()?.parse().ok());
        all.filter(|id| *id == self.id() || parent(id) == Some(self.id())).collect()
    }

    /// The sum over the host's processes of a figure such as `VmRSS` or its peak `VmHWM`, in MiB.
    pub fn memory(&self, field: &str) -> f64 {
        let kibibytes = self.processes().into_iter().map(|id| {
            let status = std::fs::read_to_string(format!("/proc/{id}/status")).unwrap();
            status
                .split_once(field)
                .unwrap()
                .1
                .split_whitespace()
                .nth(1)
                .unwrap()
                .parse::<f64>()
                .unwrap()
        });
        kibibytes.sum::<f64>() / 1024.0
    }

    pub fn signal(&self, signal: Signal) {
        kill(Pid::from_raw(self.id().cast_signed()), signal).unwrap();
    }

    pub async fn exit(&mut self) -> ExitStatus {
        eventually("the host has exited", async || self.process.try_wait().unwrap().is_some())
            .await;
        self.process.wait().unwrap()
    }
}

impl Deref for Host {
    type Target = Client;

    fn deref(&self) -> &Client {
        &self.client
    }
}

impl Drop for Host {
    fn drop(&mut self) {
        // A build that records its profile writes it as it exits.
        if std::env::var_os("LLVM_PROFILE_FILE").is_some() && !std::thread::panicking() {
            self.signal(Signal::SIGTERM);
        } else {
            let _ = self.process.kill();
        }
        let _ = self.process.wait();
        let log = self.log();
        if std::thread::panicking() {
            eprintln!(
                "the host's log ends:\n{}",
                &log[log.floor_char_boundary(log.len().saturating_sub(3000))..]
            );
        } else {
            assert!(
                !log.lines().any(|line| line.starts_with("thread '")),
                "the host panicked:\n{log}"
            );
        }
    }
}
