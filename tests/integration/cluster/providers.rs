//! What hosted databases, balancers and middleboxes do to a running host.

use std::os::unix::fs::PermissionsExt;
use std::time::Duration;

use futures_util::future::join_all;
use txhost::postgres::Postgres;

use crate::support::*;

fn on_standby() -> Value {
    replica(sql("select pg_is_in_recovery()"))
}

#[tokio::test]
async fn a_server_that_tells_only_its_role_is_served_and_tokens_stay_true() {
    let cluster = Cluster::start(1).await;
    cluster
        .db
        .run(
            "create role app login password 'plain'; grant all on t to app;
        revoke execute on function pg_control_system, pg_control_checkpoint,
            pg_stat_get_wal_receiver, pg_current_wal_lsn, pg_current_wal_flush_lsn,
            pg_last_wal_replay_lsn, pg_postmaster_start_time from public",
        )
        .await;
    let standby = cluster.on(1).await;
    standby.comes_to("select count(*) from pg_roles where rolname = 'app'", &["1"]).await;
    standby.run("select pg_wal_replay_pause()").await;
    let url = |node: &Postgres| {
        format!("postgres://app:plain@127.0.0.1:{}/{}", node.port(), cluster.db.name)
    };
    let project =
        cluster_project(&cluster.nodes.iter().map(url).collect::<Vec<_>>(), "pool_size = 1");
    project.succeeds(&["check"]).await;
    let host = project.serve().await;
    cluster.reads_settle_on(&host, &[1]).await;
    let backend = sql("select pg_backend_pid()");
    let reply = host.run([insert(1), backend.clone()]).await;
    assert_eq!(
        host.with_header("txhost-lsn", reply.header("txhost-lsn"))
            .run([count_on_replica()])
            .await
            .cell(),
        1
    );
    assert_eq!(host.run([backend]).await.cell(), reply.cell(), "a commit costs no connection");
    host.logged("does not tell how far it has replayed").await;
}

#[tokio::test]
async fn a_node_that_takes_no_more_connections_stays_in_use() {
    let app = App::migrated(ADMIN).await;
    app.run([insert(1)]).await.ok();
    app.db.run(&format!("alter role app_{} connection limit 0", app.db.name)).await;
    app.db
        .run(
            "select pg_terminate_backend(pid) from pg_stat_activity \
             where datname = current_database() and application_name = 'txhost-probe'",
        )
        .await;
    app.logged("stays in use").await;
    assert_eq!(app.admin().get("/readyz").await.status, 200);
}

#[tokio::test]
async fn a_connection_is_judged_by_the_server_that_it_reached() {
    let cluster = Cluster::start(2).await;
    let (writer, reader) = (
        Relay::start(cluster.nodes[0].port(), Duration::ZERO).await,
        Relay::start(cluster.nodes[1].port(), Duration::ZERO).await,
    );
    let urls = cluster.urls();
    let project = cluster_project(
        &[writer.url(&urls[0]), reader.url(&urls[1])],
        "max_replica_lag = '10min'\nacquire_timeout = '2s'",
    );
    let host = project.serve().await;
    host.logged("is a replica").await;
    cluster.on(2).await.run("select pg_wal_replay_pause()").await;
    reader.redirect(cluster.nodes[2].port());
    let token = host.run([insert(1)]).await.header("txhost-lsn").to_owned();
    cluster.on(1).await.comes_to("select count(*) from t", &["1"]).await;
    tokio::time::sleep(Duration::from_millis(600)).await;
    assert_eq!(host.with_header("txhost-lsn", &token).run([count_on_replica()]).await.cell(), 1);

    // The master's address now leads to a standby, which no master session may get.
    writer.redirect(cluster.nodes[1].port());
    let results =
        host.probe([sql("select 1"), op("invalidate"), sql("select pg_is_in_recovery()")]).await;
    assert_error(&results[2], "unavailable", "no-connection");
    cluster.nodes[1].promote().unwrap();
    eventually("writes resume", async || {
        host.run([insert(2)]).await.json["results"][0]["affected"] == 1
    })
    .await;
    assert_eq!((cluster.db.ids().await, cluster.on(1).await.ids().await), (vec![1], vec![1, 2]));
}

#[tokio::test]
async fn a_lone_address_is_followed_by_jobs_too_but_not_back_to_the_old_master() {
    let cluster = Cluster::start(1).await;
    let relay = Relay::start(cluster.nodes[0].port(), Duration::ZERO).await;
    let mut project = cluster_project(&[relay.url(&cluster.db.url)], "acquire_timeout = '3s'");
    project.set_owner(&cluster.db.url);
    project.succeeds(&["migrate", "script"]).await;
    let host = project.serve().await;
    let heir = cluster.on(1).await;
    host.run([enqueue([insert(1)])]).await.ok();
    heir.comes_to("select id from t", &["1"]).await;
    cluster.nodes[1].promote().unwrap();
    relay.redirect(cluster.nodes[1].port());
    let port = || host.probe([sql("select 1"), op("invalidate"), sql("select inet_server_port()")]);
    eventually("the host follows", async || {
        port().await[2]["rows"][0][0] == cluster.nodes[1].port()
    })
    .await;
    host.run([enqueue([insert(2)])]).await.ok();
    heir.comes_to("select id from t order by id", &["1", "2"]).await;
    relay.redirect(cluster.nodes[0].port());
    eventually("the old master is refused", async || {
        port().await[2]["error"]["reason"] == "no-connection"
    })
    .await;
    host.logged("older timeline").await;
    host.run([insert(3)]).await;
    assert_eq!(cluster.db.ids().await, [1]);
}

#[tokio::test]
async fn a_master_with_a_new_identifier_is_followed_while_its_old_replica_is_listed() {
    let (cluster, upgraded) = (Cluster::start(1).await, Postgres::temporary().unwrap());
    let relay = Relay::start(cluster.nodes[0].port(), Duration::ZERO).await;
    let role = "create role app login superuser password 'plain'";
    let (old, new) = (
        Db::connect(&cluster.nodes[0].url("postgres")).await,
        Db::connect(&upgraded.url("postgres")).await,
    );
    for (db, id) in [(&old, 1), (&new, 2)] {
        db.run(&format!("{role}; create table t as select {id} as id")).await;
    }
    let urls = [relay.port, cluster.nodes[1].port()]
        .map(|port| format!("postgres://app:plain@127.0.0.1:{port}/postgres"));
    let project = cluster_project(&urls, "");
    let host = project.serve().await;
    assert_eq!(host.run([sql("select id from t")]).await.cell(), 1);
    relay.redirect(upgraded.port());
    host.logged("belongs to another cluster").await;
    assert_eq!(host.run([sql("select id from t")]).await.cell(), 2);
    assert_eq!(host.run([replica(sql("select id from t"))]).await.cell(), 2);
}

#[tokio::test]
async fn writes_resume_at_once_after_a_spell_of_read_only() {
    let app = App::with_database("probe_interval = '1h'\nprobe_timeout = '30s'").await;
    let set = async |value| {
        app.db
            .run(&format!(
                "alter database {} set default_transaction_read_only = {value}",
                app.db.name
            ))
            .await
    };
    app.logged("is the master").await;
    set("on").await;
    assert_eq!(app.probe([insert(1)]).await[0]["error"]["sqlstate"], "25006");
    app.run([sql("select 1")]).await.ok();
    set("off").await;
    app.leaves([insert(2)], 200, &[2]).await;
}

#[tokio::test]
async fn idle_connections_that_were_silently_dropped_cost_no_deadline() {
    let app = App::behind_relay("timeout = '10s'").await;
    join_all((0..8).map(|_| app.run([sql("select pg_sleep(0.3)")]))).await;
    app.relay().forget_pooled();
    tokio::time::sleep(Duration::from_millis(1200)).await;
    app.leaves([autocommit(), insert(1)], 200, &[1]).await;
}

#[tokio::test]
async fn what_a_standby_cannot_serve_goes_to_the_master() {
    let cluster = Cluster::start(1).await;
    cluster.db.run("create unlogged table u as select 7 as id").await;
    cluster.on(1).await.comes_to("select count(*) from pg_class where relname = 'u'", &["1"]).await;
    let project = cluster_project(&cluster.urls(), "");
    let host = project.serve().await;
    cluster.reads_settle_on(&host, &[1]).await;
    assert_eq!(
        host.run([replica(configure(json!({ "isolation": "serializable" }))), on_standby()])
            .await
            .cell(),
        false
    );
    let unlogged = replica(sql("select id from u"));
    assert_eq!(host.run([&unlogged]).await.cell(), 7);
    assert_eq!(host.run([block("join", [on_standby()]), unlogged]).await.cell(), 7, "by a replay");
    assert_eq!(host.run([on_standby()]).await.cell(), true);

    cluster
        .db
        .run(&format!(
            "alter database {} set default_transaction_isolation = serializable",
            cluster.db.name
        ))
        .await;
    cluster.on(1).await.run("set default_transaction_isolation = 'read committed'").await;
    eventually("the default holds", async || {
        cluster.on(1).await.run("show default_transaction_isolation").await == ["serializable"]
    })
    .await;
    project.succeeds(&["check"]).await;
    assert_eq!(project.serve().await.run([on_standby()]).await.cell(), false);
}

#[tokio::test]
async fn the_environment_and_the_password_file_fill_in_a_string() {
    let db = Db::new().await;
    db.unprivileged_url().await;
    let mut project =
        project(&Setup::default().config(&format!("jdbc:postgresql://127.0.0.1/{}", db.name)));
    let (port, file) = (shared_postgres().port().to_string(), project.path().join("passwords"));
    project.write(
        "passwords",
        format!("# ours\nother:*:*:*:wrong\n127.0.0.1:{port}:*:app_{}:hunter2\n", db.name),
    );
    let variables = [
        ("PGPORT", port),
        ("PGUSER", format!("app_{}", db.name)),
        ("PGDATABASE", "other".into()),
        ("PGPASSFILE", file.display().to_string()),
    ];
    project.env.extend(variables.map(|(name, value)| (name.to_owned(), value)));
    std::fs::set_permissions(&file, PermissionsExt::from_mode(0o644)).unwrap();
    project.fails(&["check"], &["mode 0600"]).await;
    std::fs::set_permissions(&file, PermissionsExt::from_mode(0o600)).unwrap();
    let host = project.serve().await;
    host.run([insert(1)]).await.ok();
    host.logged("the server does not offer TLS").await;
    project.env.push(("PGSSLMODE".into(), "require".into()));
    assert!(!project.fails(&["check"], &["does not offer TLS"]).await.contains("hunter2"));
    assert_eq!(db.ids().await, [1]);
}
