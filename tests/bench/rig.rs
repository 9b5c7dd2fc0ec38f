//! PostgreSQL with pgbench's data, and the servers that are measured on it.

use std::path::PathBuf;
use std::process::Command;

use txhost::postgres::Postgres;
use txhost_tests::{Db, Host, Project, eventually, repository};

pub const ROUNDS: usize = 5;
pub const METRICS: &str = "[admin]\nlisten = '127.0.0.1:0'";
pub const REUSE: &str = "reuse = 1000000";

/// The builds of `make dist` and of `make build`, in the target folder.
pub const OPTIMISED: &str = "dist/txhost";
pub const PLAIN: &str = "release/txhost";

pub fn built(path: &str) -> PathBuf {
    repository().join("target").join(path)
}

/// A config that is default but for `rest`, which may go on with the component's table.
pub fn project(master: &str, guest: &str, rest: &str) -> Project {
    project_on(OPTIMISED, master, guest, rest)
}

pub fn project_on(build: &str, master: &str, guest: &str, rest: &str) -> Project {
    let source = built(&format!("dist/{guest}.wasm"));
    let config = format!(
        "[database.main]\nmaster = {master:?}\n[component.bench]\nsource = {source:?}\ndatabases = ['main']\n{rest}"
    );
    Project::new(built(build), &config)
}

pub struct Rig {
    pub db: Db,
    pub postgres: Postgres,
}

impl Rig {
    pub async fn start() -> Self {
        let mut postgres = Postgres::temporary().unwrap();
        postgres.configure("shared_buffers = 512MB\nsynchronous_commit = off\nmax_wal_size = 4GB\ncheckpoint_timeout = 1h").unwrap();
        postgres.stop().and_then(|()| postgres.start()).unwrap();
        let db = Db::on(&postgres).await;
        let filled = Command::new(postgres.program("pgbench"))
            .args(["-iq", "-s10", &db.url])
            .output()
            .unwrap();
        assert!(filled.status.success(), "{filled:?}");
        let mut owner = project(&db.url, "bench", "");
        owner.env.push(("TXHOST_OWNER_URL".into(), db.url.clone()));
        owner.succeeds(&["migrate", "bench"]).await;
        // Fills the code cache, so that no server's peak memory is the compiler's.
        drop(owner.serve().await);
        Self { db, postgres }
    }

    pub async fn txhost(&self) -> Host {
        project(&self.db.url, "bench", "").serve().await
    }

    /// How many writes have been made, once it has been seen that each is whole.
    pub async fn writes(&self) -> u64 {
        let sql = "select count(*) from pgbench_history union all select sum(abalance) from pgbench_accounts";
        let counts = self.db.run(sql).await;
        assert_eq!(counts[0], counts[1], "the history and the balances differ");
        counts[0].parse().unwrap()
    }
}

pub async fn baseline(url: &str) -> Host {
    let mut command = Command::new(built("optimised/baseline"));
    command.args(["127.0.0.1:0", url]);
    Host::start(command).await
}

/// Stop it with SIGTERM, which it passes on to its workers.
pub async fn peer(url: &str, folder: &str, app: &str) -> Host {
    let mut command = Command::new(built("bench/venv/bin/python"));
    command
        .arg("-B")
        .arg(repository().join("tests/bench/on_uvicorn.py"))
        .arg(app)
        .current_dir(repository().join("tests/bench").join(folder))
        .env("DATABASE_URL", url);
    let host = Host::start(command).await;
    eventually("the peer answers", async || {
        host.try_send("GET", "/none", &().into()).await.is_ok()
    })
    .await;
    host
}
