//! The host follows a promotion, and keeps writes from any node that should not have them.

use std::cell::{Cell, RefCell};
use std::pin::Pin;
use std::sync::{Arc, Mutex};

use txhost::cluster::{Discovery, Endpoint};

use crate::support::*;

#[tokio::test(flavor = "multi_thread")]
async fn writes_resume_after_a_failover_and_the_old_master_gets_none() {
    let mut cluster = Cluster::start(2).await;
    cluster.on(1).await.run("alter system set cluster_name = 'sync'").await;
    cluster.nodes[1].stop().and_then(|()| cluster.nodes[1].start()).unwrap();
    cluster.db.run("alter system set synchronous_standby_names = 'sync'").await;
    cluster.db.run("select pg_reload_conf()").await;
    eventually("the replica is synchronous", async || {
        cluster
            .db
            .number("select count(*) from pg_stat_replication where sync_state = 'sync'")
            .await
            == 1
    })
    .await;
    let project =
        cluster_project(&cluster.urls(), "acquire_timeout = '1s'\nmax_replica_lag = '10min'");
    let host = project.serve().await;

    let (next, acknowledged, done) = (Cell::new(0), RefCell::new(Vec::new()), Cell::new(false));
    let writer = async || {
        while !done.get() {
            let id = next.replace(next.get() + 1);
            let reply = host.run([insert(id)]).await;
            if reply.status == 200 && reply.results()[0]["error"].is_null() {
                acknowledged.borrow_mut().push(id);
            }
        }
    };
    let more_writes = async || {
        let enough = acknowledged.borrow().len() + 50;
        eventually("writes succeed", async || acknowledged.borrow().len() > enough).await;
    };
    let operator = async {
        more_writes().await;
        cluster.nodes[0].kill().unwrap();
        assert_error(&host.probe([insert(-1)]).await[0], "unavailable", "no-connection");
        host.run([count_on_replica()]).await.ok();
        cluster.nodes[1].promote().unwrap();
        more_writes().await;
        done.set(true);
    };
    tokio::join!(writer(), writer(), writer(), writer(), operator);
    let new_master = cluster.on(1).await;
    let stored = new_master.ids().await;
    assert!(acknowledged.borrow().iter().all(|id| stored.contains(id)));

    // The other replica still follows the old master, whose log now runs ahead of the new master's.
    cluster.nodes[0].start().unwrap();
    let old_master = cluster.on(0).await;
    old_master
        .run(
            "set synchronous_commit = off; select pg_switch_wal(); create table ahead (); \
             select pg_switch_wal()",
        )
        .await;
    let before = old_master.ids().await;
    let late_host = project.serve().await;
    for (id, host) in [(-2, &host), (-3, &late_host)] {
        let reply = host.run([insert(id)]).await;
        let reader = late_host.with_header("txhost-lsn", reply.header("txhost-lsn"));
        assert_eq!(reader.run([count_on_replica()]).await.cell(), new_master.ids().await.len());
    }
    assert_eq!(project.succeeds(&["status"]).await.matches("deposed").count(), 2);
    cluster.nodes[1].kill().unwrap();
    assert_error(&host.probe([insert(-4)]).await[0], "unavailable", "no-connection");
    assert_eq!(old_master.ids().await, before);
}

#[tokio::test]
async fn a_promotion_ends_open_transactions_on_the_old_master_and_a_tie_stops_writes() {
    let cluster = Cluster::start(2).await;
    let project = cluster_project(&cluster.urls(), "acquire_timeout = '500ms'");
    let host = project.serve().await;
    cluster.db.run("select pg_advisory_lock(1)").await;
    let promotion = async {
        cluster.db.reached("pg_advisory_xact_lock").await;
        cluster.nodes[1].promote().unwrap();
    };
    tokio::join!(host.run([insert(1), sql("select pg_advisory_xact_lock(1)")]), promotion);
    host.run([insert(2)]).await.ok();

    cluster.nodes[2].promote().unwrap();
    host.logged("same timeline").await;
    assert_error(&host.probe([insert(3)]).await[0], "unavailable", "no-connection");
    assert_eq!((cluster.db.ids().await, cluster.on(2).await.ids().await), (vec![], vec![]));
    assert_eq!(cluster.on(1).await.number("select max(id) from t").await, 2);
}

struct Listed(Arc<Mutex<Vec<String>>>);

impl Discovery for Listed {
    fn nodes(&self) -> Pin<Box<dyn Future<Output = anyhow::Result<Vec<Endpoint>>> + Send + '_>> {
        let nodes =
            self.0.lock().unwrap().iter().flat_map(|url| Endpoint::parse(url).unwrap()).collect();
        Box::pin(async { Ok(nodes) })
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn an_embedder_can_supply_the_nodes() {
    let cluster = Cluster::start(1).await;
    let project = cluster_project(&cluster.urls()[..1], "");
    let mut config = txhost::config::Config::load(project.path().join("txhost.toml")).unwrap();
    let listed = Arc::new(Mutex::new(cluster.urls()));
    config.databases.get_mut("main").unwrap().discover_with(Listed(listed.clone()));
    let server = txhost::Server::start(config).await.unwrap();
    let client = Client::new(server.address());
    cluster.reads_settle_on(&client, &[1]).await;
    listed.lock().unwrap().pop();
    cluster.reads_settle_on(&client, &[0]).await;
}
