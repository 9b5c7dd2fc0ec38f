//! A private PostgreSQL server, for development and tests.
//!
//! It listens on loopback only, on a free port, and asks for a random password. It stops when it is
//! dropped, and also when this process dies in any way.

mod programs;
mod watchdog;

use std::fs;
use std::io::Write;
use std::net::TcpListener;
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use sha2::{Digest, Sha256};

use self::programs::{Programs, run};
use self::watchdog::Watchdog;

/// The superuser's name.
const OWNER: &str = "postgres";

/// A server that this process started. Its methods block.
pub struct Postgres {
    programs: Programs,
    /// Holds `data`, the log and the password.
    folder: PathBuf,
    password: String,
    port: u16,
    watchdog: Option<Watchdog>,
    scratch: Option<tempfile::TempDir>,
    /// Keeps a second owner from stopping the server.
    _lock: fs::File,
}

impl Postgres {
    /// Starts a server whose data lives on in `folder`, creating it the first time.
    pub fn open(folder: &Path) -> Result<Self> {
        let mut server = Self::prepare(folder, None)?;
        let is_new = !server.data_folder().exists();
        server.initialize()?;
        if is_new {
            server.configure("max_prepared_transactions = 100")?;
        }
        // A server that outlived its last owner may still be running or stopping.
        let _ = server.control(&["stop", "-m", "fast"]);
        server.start_on_free_port()?;
        Ok(server)
    }

    /// Starts a server that leaves nothing behind, and does not wait for the disk.
    pub fn temporary() -> Result<Self> {
        let mut server = Self::scratch()?;
        server.initialize()?;
        server.configure("fsync = off\nmax_connections = 400\nmax_prepared_transactions = 400")?;
        server.start_on_free_port()?;
        Ok(server)
    }

    /// Starts a streaming replica of this server, which leaves nothing behind.
    pub fn replica(&self) -> Result<Self> {
        let mut replica = Self::scratch()?;
        replica.password.clone_from(&self.password);
        let mut backup = self.programs.command("pg_basebackup");
        backup.args(["-R", "-c", "fast", "--no-sync", "-h", "127.0.0.1", "-U", OWNER]);
        backup.args(["-p", &self.port.to_string(), "-D"]);
        run(backup.arg(replica.data_folder()).env("PGPASSWORD", &self.password))?;
        replica.start_on_free_port()?;
        Ok(replica)
    }

    /// Makes a replica writable.
    pub fn promote(&self) -> Result<()> {
        self.control(&["promote"])
    }

    fn scratch() -> Result<Self> {
        let scratch = tempfile::Builder::new().prefix("txhost-postgres-").tempdir()?;
        let folder = scratch.path().to_owned();
        Self::prepare(&folder, Some(scratch))
    }

    fn prepare(folder: &Path, scratch: Option<tempfile::TempDir>) -> Result<Self> {
        let programs = Programs::find()?;
        let mut folder = std::path::absolute(folder)?;
        if !programs.claim(&folder)? {
            // Root's home is closed to the user that PostgreSQL must run as.
            let digest = Sha256::digest(folder.as_os_str().as_encoded_bytes());
            let elsewhere = PathBuf::from(format!("/var/tmp/txhost-{digest:.16x}"));
            anyhow::ensure!(
                !elsewhere.is_symlink() && programs.claim(&elsewhere)?,
                "PostgreSQL cannot reach {}",
                folder.display()
            );
            folder = elsewhere;
        }
        let lock = fs::File::create(folder.join("lock"))?;
        anyhow::ensure!(
            lock.try_lock().is_ok(),
            "another txhost is using {}; stop that one first",
            folder.display()
        );
        let file = folder.join("password");
        if !file.exists() {
            fs::write(&file, format!("{:032x}", rand::random::<u128>()))?;
            fs::set_permissions(&file, fs::Permissions::from_mode(0o644))?;
        }
        let password = fs::read_to_string(file)?;
        Ok(Self { programs, password, folder, port: 0, watchdog: None, scratch, _lock: lock })
    }

    fn initialize(&self) -> Result<()> {
        if self.data_folder().exists() {
            return Ok(());
        }
        // initdb works in another folder, so an interrupted run leaves no half-made cluster in use.
        let unfinished = self.folder.join("data.new");
        let _ = fs::remove_dir_all(&unfinished);
        let mut initdb = self.programs.command("initdb");
        initdb.args(["-U", OWNER, "-A", "scram-sha-256", "-E", "UTF8"]);
        initdb.args(["--no-locale", "--no-sync", "--pwfile"]);
        run(initdb.arg(self.folder.join("password")).arg(&unfinished))?;
        Ok(fs::rename(unfinished, self.data_folder())?)
    }

    fn start_on_free_port(&mut self) -> Result<()> {
        let mut start = || {
            self.port = TcpListener::bind("127.0.0.1:0")?.local_addr()?.port();
            self.start()
        };
        // Another program may take the port in between.
        start().or_else(|_| start())
    }

    /// Starts the server again after [`stop`](Self::stop) or [`kill`](Self::kill), on the same
    /// port.
    pub fn start(&mut self) -> Result<()> {
        let log = self.folder.join("log");
        let options =
            format!("-p {} -c listen_addresses=127.0.0.1 -c unix_socket_directories=", self.port);
        let started = self.control(&["start", "-o", &options, "-l", &log.to_string_lossy()]);
        started.with_context(|| {
            format!("PostgreSQL did not start; its log ends:\n{}", last_lines(&log))
        })?;
        let scratch = self.scratch.as_ref().map(|_| self.folder.as_path());
        self.watchdog = Some(Watchdog::start(&self.data_folder(), scratch)?);
        Ok(())
    }

    /// Shuts the server down cleanly.
    pub fn stop(&mut self) -> Result<()> {
        self.halt("fast")
    }

    /// Stops the server as a crash would.
    pub fn kill(&mut self) -> Result<()> {
        self.halt("immediate")
    }

    fn halt(&mut self, mode: &str) -> Result<()> {
        if let Some(watchdog) = self.watchdog.take() {
            self.control(&["stop", "-m", mode])?;
            watchdog.dismiss();
        }
        Ok(())
    }

    /// Appends lines to `postgresql.conf`, for the next start or reload.
    pub fn configure(&self, lines: &str) -> Result<()> {
        let mut file =
            fs::OpenOptions::new().append(true).open(self.data_folder().join("postgresql.conf"))?;
        Ok(writeln!(file, "{lines}")?)
    }

    fn control(&self, arguments: &[&str]) -> Result<()> {
        let mut pg_ctl = self.programs.command("pg_ctl");
        run(pg_ctl.args(["-w", "-s", "-D"]).arg(self.data_folder()).args(arguments))
    }

    /// The superuser's URL for a database, with its password.
    pub fn url(&self, database: &str) -> String {
        format!("postgres://{OWNER}:{}@127.0.0.1:{}/{database}", self.password, self.port)
    }

    /// The port on 127.0.0.1.
    pub fn port(&self) -> u16 {
        self.port
    }

    /// PostgreSQL's data directory.
    pub fn data_folder(&self) -> PathBuf {
        self.folder.join("data")
    }

    /// The path of one of PostgreSQL's programs, such as `psql`, from the same installation.
    pub fn program(&self, name: &str) -> PathBuf {
        self.programs.path(name)
    }
}

impl Drop for Postgres {
    fn drop(&mut self) {
        let _ = if self.scratch.is_some() { self.kill() } else { self.stop() };
    }
}

fn last_lines(log: &Path) -> String {
    let text = fs::read_to_string(log).unwrap_or_default();
    let lines: Vec<_> = text.lines().collect();
    lines[lines.len().saturating_sub(8)..].join("\n")
}
