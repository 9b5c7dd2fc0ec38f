//! PgBouncer in transaction mode, on loopback.

use std::os::unix::fs::PermissionsExt;
use std::process::Stdio;

use tokio::net::{TcpListener, TcpStream};
use tokio::process::{Child, Command};

use crate::{Db, eventually, shared_postgres};

/// A running PgBouncer. Dropping it kills the process.
pub struct PgBouncer {
    pub port: u16,
    _process: Child,
    _folder: tempfile::TempDir,
}

impl PgBouncer {
    /// Serves each URL under the name beside it. `settings` are more lines for `[pgbouncer]`.
    pub async fn start(databases: &[(String, String)], settings: &str) -> Self {
        let folder = tempfile::tempdir().unwrap();
        std::fs::set_permissions(&folder, std::fs::Permissions::from_mode(0o755)).unwrap();
        let port = TcpListener::bind("127.0.0.1:0").await.unwrap().local_addr().unwrap().port();
        let databases: String = databases.iter().map(|(name, url)| entry(name, url)).collect();
        let file = folder.path().join("pgbouncer.ini");
        let config = format!(
            "[databases]\n{databases}[pgbouncer]\nlisten_addr = 127.0.0.1\nlisten_port = {port}\n\
             unix_socket_dir =\nauth_type = any\npool_mode = transaction\n{settings}\n"
        );
        std::fs::write(&file, config).unwrap();

        let mut command = Command::new("pgbouncer");
        command.env("PATH", format!("{}:/usr/sbin", std::env::var("PATH").unwrap())).arg(file);
        if nix::unistd::Uid::effective().is_root() {
            command.args(["-u", "nobody"]);
        }
        let process = command.stderr(Stdio::null()).kill_on_drop(true).spawn().unwrap();
        eventually("PgBouncer listens", async || {
            TcpStream::connect(("127.0.0.1", port)).await.is_ok()
        })
        .await;
        Self { port, _process: process, _folder: folder }
    }

    /// Serves one database under its own name.
    pub async fn before(db: &Db, settings: &str) -> Self {
        Self::start(&[(db.name.clone(), db.url.clone())], settings).await
    }

    /// The URL of a database on the shared server, through this pooler.
    pub fn url(&self, url: &str) -> String {
        url.replace(&format!(":{}/", shared_postgres().port()), &format!(":{}/", self.port))
    }
}

fn entry(name: &str, url: &str) -> String {
    let server: tokio_postgres::Config = url.parse().unwrap();
    format!(
        "{name} = host=127.0.0.1 port={} dbname={} user={} password={}\n",
        server.get_ports()[0],
        server.get_dbname().unwrap(),
        server.get_user().unwrap(),
        String::from_utf8_lossy(server.get_password().unwrap()),
    )
}
