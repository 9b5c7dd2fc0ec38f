//! Reads on replicas, and read-your-writes.

use std::time::Duration;

use crate::support::*;

#[tokio::test(flavor = "multi_thread")]
async fn reads_spread_leave_an_unfit_replica_and_return() {
    let mut cluster = Cluster::start(2).await;
    let relay = Relay::start(cluster.nodes[2].port(), Duration::ZERO).await;
    let mut urls = cluster.urls();
    urls[2] = relay.url(&urls[2]);
    let project = cluster_project(&urls, "max_replica_lag = '500ms'");
    let host = project.serve().await;
    host.run([insert(1)]).await.ok();
    tokio::time::sleep(Duration::from_secs(1)).await;
    cluster.reads_settle_on(&host, &[1, 2]).await;
    assert_eq!(host.probe([replica(insert(9))]).await[0]["error"]["sqlstate"], "25006");

    cluster.nodes[1].stop().unwrap();
    cluster.reads_settle_on(&host, &[2]).await;
    relay.set_silent(true);
    cluster.reads_settle_on(&host, &[0]).await;
    for steps in [vec![replica(insert(9))], vec![replica(autocommit()), replica(insert(9))]] {
        assert_eq!(host.probe(steps).await.last().unwrap()["error"]["sqlstate"], "25006");
    }
    relay.set_silent(false);
    cluster.nodes[1].start().unwrap();
    cluster.reads_settle_on(&host, &[1, 2]).await;

    cluster.on(1).await.run("select pg_wal_replay_pause()").await;
    host.run([insert(2)]).await.ok();
    cluster.reads_settle_on(&host, &[2]).await;
    let status = project.succeeds(&["status"]).await;
    let line = |node: usize| {
        status.lines().find(|line| line.contains(&cluster.nodes[node].port().to_string())).unwrap()
    };
    assert!(
        line(0).contains("master")
            && line(0).contains("healthy")
            && line(1).contains("replica")
            && line(1).contains("lagging"),
        "{status}"
    );
    cluster.on(1).await.run("select pg_wal_replay_resume()").await;
    cluster.reads_settle_on(&host, &[1, 2]).await;
    assert_eq!(cluster.db.ids().await, [1, 2]);
}

#[tokio::test]
async fn with_replay_paused_a_token_always_sees_its_write() {
    let cluster = Cluster::start(1).await;
    cluster.db.run("create role app login password 'plain'; grant all on t to app").await;
    let urls: Vec<_> = cluster
        .nodes
        .iter()
        .map(|node| format!("postgres://app:plain@127.0.0.1:{}/{}", node.port(), cluster.db.name))
        .collect();
    let project = cluster_project(&urls, "max_replica_lag = '10min'");
    let (writer, reader) = (project.serve().await, project.serve().await);
    cluster.reads_settle_on(&reader, &[1]).await;
    cluster.reads_settle_on(&writer, &[1]).await;
    let standby = cluster.on(1).await;
    standby.run("select pg_wal_replay_pause()").await;

    let mut token = String::new();
    let ways = [
        vec![insert(1)],
        vec![queue(2)],
        vec![autocommit(), insert(3)],
        vec![block("new-context", [insert(4)]), op("panic")],
    ];
    for (written, steps) in (1..).zip(ways) {
        let reply = writer.run(steps).await;
        token = reply.header("txhost-lsn").to_owned();
        let cookie = format!("a=é; {}", reply.header("set-cookie").split(';').next().unwrap());
        assert_eq!(
            reader.with_header("txhost-lsn", &token).run([count_on_replica()]).await.cell(),
            written
        );
        assert_eq!(
            reader.with_header("cookie", &cookie).run([count_on_replica()]).await.cell(),
            written
        );
    }
    let own = writer.run([count_on_replica(), insert(5), op("commit"), count_on_replica()]).await;
    assert_eq!((&own.ok()[0]["rows"], own.cell()), (&json!([[0]]), json!(5)));
    assert!(
        !writer.run([sql("select 1"), count_on_replica()]).await.headers.contains_key("txhost-lsn")
    );
    for (token, seen) in [
        ("nonsense", 0),
        ("main:1:", 0),
        ("main:1:1FFFFFFFF/0", 0),
        ("main:1:FFFFFFFF/FFFFFFFF", 5),
        ("main:FFFF:0/1", 5),
    ] {
        assert_eq!(
            reader.with_header("txhost-lsn", token).run([count_on_replica()]).await.cell(),
            seen,
            "{token}"
        );
    }
    standby.run("select pg_wal_replay_resume()").await;
    cluster.reads_settle_on(&reader.with_header("txhost-lsn", &token), &[1]).await;
}

#[tokio::test]
async fn a_foreign_node_and_a_wrong_password_are_named_and_left_out() {
    let (cluster, foreign) = (Cluster::start(1).await, Db::new().await);
    let wrong =
        format!("postgres://postgres:hunter2@127.0.0.1:{}/postgres", cluster.nodes[1].port());
    let project = cluster_project(&[cluster.db.url.clone(), foreign.url.clone(), wrong], "");
    let another = format!("127.0.0.1:{} belongs to another cluster", shared_postgres().port());
    let refused = format!("127.0.0.1:{}: password authentication failed", cluster.nodes[1].port());
    assert!(!project.fails(&["check"], &[&another, &refused]).await.contains("hunter2"));
    let host = project.serve().await;
    host.run([insert(1)]).await.ok();
    cluster.reads_settle_on(&host, &[0]).await;
    assert_eq!((cluster.db.ids().await, foreign.ids().await), (vec![1], vec![]));
}
