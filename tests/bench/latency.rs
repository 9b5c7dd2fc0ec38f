//! How long a start, a failover and a deploy take.

use std::time::{Duration, Instant};

use serde_json::json;
use txhost::postgres::Postgres;
use txhost_tests::{Db, Host, Project, eventually};

use crate::load::{median, most};
use crate::rig::{self, ROUNDS, Rig, built};

fn report(what: &str, seconds: Vec<f64>) {
    println!("{what}: {:.2} s, and at most {:.2} s.", median(seconds.clone()), most(seconds));
}

pub async fn start(rig: &Rig) {
    drop(rig.txhost().await);
    let mut times = Vec::new();
    for _ in 0..ROUNDS {
        let (started, host) = (Instant::now(), rig.txhost().await);
        assert_eq!(host.get("/read").await.status, 200);
        times.push(started.elapsed().as_secs_f64());
    }
    report("From the start, with a warm code cache, to the first `/read`", times);
}

pub async fn failover() {
    let mut times = Vec::new();
    for _ in 0..ROUNDS {
        let mut master = Postgres::temporary().unwrap();
        let name = Db::on(&master).await.name;
        let replica = master.replica().unwrap();
        let nodes = master
            .url(&name)
            .replace(&format!("/{name}"), &format!(",127.0.0.1:{}/{name}", replica.port()));
        let host = rig::project(&nodes, "script", "").serve().await;
        let write = async || {
            let reply = host
                .run([json!({ "op": "execute", "sql": "insert into t select count(*) from t" })])
                .await;
            reply.status == 200 && reply.results()[0]["error"].is_null()
        };
        assert!(write().await);
        master.kill().unwrap();
        let started = Instant::now();
        replica.promote().unwrap();
        eventually("a write succeeds", write).await;
        times.push(started.elapsed().as_secs_f64());
    }
    report("From the call of `pg_ctl promote` to the first write", times);
}

pub async fn deploys() {
    let db = Db::new().await;
    let config = format!(
        "[database.main]\nmaster = {:?}\n[component.orders]\ndatabases = ['main']",
        db.unprivileged_url().await
    );
    let mut project = Project::new(built("dist/txhost"), &config);
    project.env.push(("TXHOST_OWNER_URL".into(), db.url.clone()));
    let mut version = 0;
    let mut deploy = async |hosts: &[Host]| {
        version += 1;
        // A custom section makes it a new component, with the same machine code.
        let section = [0, 11, 1, b'v']
            .into_iter()
            .chain(format!("{:09}", rand::random_range(0..1_000_000_000)).into_bytes());
        let wasm = std::fs::read(built("dist/orders.wasm")).unwrap().into_iter().chain(section);
        project.write("new.wasm", wasm.collect::<Vec<_>>());
        project.succeeds(&["deploy", "orders", "new.wasm"]).await;
        let started = Instant::now();
        for host in hosts {
            host.logged(&format!("serving version {version} ")).await;
            assert_eq!(host.get("/").await.status, 404);
        }
        started.elapsed().as_secs_f64()
    };

    let apart = ["a", "b"].map(async |name| {
        project
            .write(name, format!("listen = '127.0.0.1:0'\ncache_dir = 'cache-{name}'\n{config}"));
        Host::start(project.command(&["serve", "--config", name])).await
    });
    let hosts = futures_util::future::join_all(apart).await;
    let (mut times, mut memory) = (Vec::new(), Vec::new());
    for _ in 0..ROUNDS {
        for name in ["cache-a", "cache-b"] {
            std::fs::remove_dir_all(project.path().join(name)).unwrap();
        }
        times.push(deploy(&hosts).await);
    }
    report("From `deploy` to two hosts serving it, each compiling it on the same cores", times);
    drop(hosts);

    let (hosts, mut times) = ([project.serve().await, project.serve().await], Vec::new());
    for count in 1..=50 {
        times.push(deploy(&hosts).await);
        if count % 10 == 0 {
            tokio::time::sleep(Duration::from_secs(1)).await;
            memory.push(format!("{:.0}", hosts[0].memory("VmRSS")));
        }
    }
    report("The same, sharing the code cache of `deploy`", times);
    println!("Memory after every tenth of 50 deploys: {} MiB.", memory.join(", "));
}

pub async fn checks() {
    let db = Db::new().await;
    let config = format!(
        "[database.main]\nmaster = {:?}\n[component.app]\ndatabases = ['main']",
        db.unprivileged_url().await
    );
    let mut project = Project::new(built("dist/txhost"), &config);
    project.env.push(("TXHOST_OWNER_URL".into(), db.url.clone()));
    let wasm = built("dist/bare.wasm");
    let deploy = async |what| {
        let mut times = Vec::new();
        for _ in 0..ROUNDS {
            let started = Instant::now();
            project.succeeds(&["deploy", "app", wasm.to_str().unwrap(), "--strict"]).await;
            times.push(started.elapsed().as_secs_f64());
        }
        report(what, times);
    };
    deploy("A deploy with no statements").await;
    db.run(
        "insert into txhost.statements select 'app', 1, int4send(n),
             format('select a.id, count(*) from t a join t b on b.id = a.id + %s where a.id > $1 group by 1', n)
         from generate_series(1, 2000) n",
    )
    .await;
    deploy("A deploy that checks 2,000").await;
}
