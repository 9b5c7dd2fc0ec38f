//! Every answer matches the data, under COPY, a pooler, the deadline and hidden writes.

use std::time::Duration;

use futures_util::future::join_all;
use txhost::postgres::Postgres;

use crate::support::*;

#[tokio::test]
async fn a_savepoint_recovers_from_a_copy_that_fails_at_any_point() {
    let app = App::start().await;
    app.db.run(DEFERRED).await;
    app.db
        .run(
            "create view w as table t; create table shut (id int);
             create function no() returns trigger language plpgsql as
                 $$ begin raise 'closed'; end $$;
             create trigger no before insert on shut execute function no()",
        )
        .await;
    for (table, repeat) in [("t", 1), ("t", 200_000), ("w", 1), ("shut", 200_000), ("nowhere", 1)] {
        let copy = with(copy(&format!("copy {table} from stdin"), &["x\n"]), "repeat", repeat);
        let failing = block("savepoint", [copy]);
        let reply = app.leaves([insert(1), failing.clone(), insert(2)], 200, &[1, 2]).await;
        assert_error(&reply.results()[1], "database", "sql");
        app.leaves([insert(1), sql("insert into d values (1), (1)"), failing], 409, &[]).await;
    }
}

#[tokio::test]
async fn no_commit_is_cancelled_while_it_waits_for_a_standby() {
    let server = Postgres::temporary().unwrap();
    let db = Db::on(&server).await;
    db.run("alter system set synchronous_standby_names = 'away'").await;
    db.run("select pg_reload_conf()").await;
    db.comes_to("show synchronous_standby_names", &["away"]).await;
    let setup = Setup {
        database: "commit_timeout = '1s'",
        component: "timeout = '2s'",
        ..Setup::default()
    };
    let project = project(&setup.config(&db.url));
    let host = project.serve().await;
    let ways = [
        vec![insert(1)],
        vec![queue(2)],
        vec![autocommit(), insert(3)],
        vec![insert(4), op("commit")],
    ];
    for reply in join_all(ways.iter().map(|steps| host.run(steps))).await {
        reply.assert_problem(500, "commit-unknown");
    }
    assert_eq!(
        (db.backends("wait_event = 'SyncRep'").await, db.number("select count(*) from t").await),
        (4, 0)
    );
}

#[tokio::test]
async fn the_deadline_during_a_readers_commit_rolls_the_writer_back() {
    let app = App::with_component("timeout = '1s'").await;
    let slow = replica(sql("declare c cursor with hold for select pg_sleep(600)::text"));
    app.leaves([insert(1), slow], 504, &[]).await.assert_problem(504, "timeout");
}

#[tokio::test]
async fn a_server_that_is_lost_behind_a_pooler_leaves_the_commit_unknown() {
    let db = Db::new().await;
    let relay = Relay::start(shared_postgres().port(), Duration::ZERO).await;
    let pooler = PgBouncer::start(&[(db.name.clone(), relay.url(&db.url))], "").await;
    let url = format!("postgres://any@127.0.0.1:{}/{}", pooler.port, db.name);
    let project = project(&Setup { database: "pooler = true", ..Setup::default() }.config(&url));
    let host = project.serve().await;
    relay.cut(Cut::After, "COMMIT");
    host.run([insert(1)]).await.assert_problem(500, "commit-unknown");
    relay.cut(Cut::Before, "'marker'");
    host.run([insert(2), sql("select 'marker'")]).await.ok();
    assert_eq!(db.ids().await, [1, 2]);
}

#[tokio::test]
async fn the_servers_idle_timeout_is_a_definite_failure() {
    let app = App::with_component("retries = 0").await;
    let impatient =
        configure(json!({ "settings": { "idle_in_transaction_session_timeout": "100ms" } }));
    app.leaves([impatient, insert(1), sleep(600)], 500, &[])
        .await
        .assert_problem(500, "commit-failed");
}

/// `clash()` raises a conflict at every other call.
const HIDDEN: &str = "create sequence calls; create table seen (id int);
    create function clash() returns int language plpgsql as $$ begin
        if nextval('calls') % 2 = 1 then raise serialization_failure; end if; return 0;
    end $$;
    create function rank(int) returns int language sql as 'insert into seen values ($1)
        returning id';
    create function quiet() returns int language sql as 'select 1';
    create view sly as select rank(1)";

fn hidden_writes() -> [Value; 4] {
    let copy = copy("copy seen from stdin", &["1\n"]);
    [sql("select * from sly"), sql("select rank(1)"), copy.clone(), copy]
}

#[tokio::test]
async fn a_write_by_any_name_ends_replays_and_brings_a_token() {
    let cluster = Cluster::start(1).await;
    cluster.db.run(HIDDEN).await;
    let project = cluster_project(&cluster.urls(), "");
    let host = project.serve().await;
    for write in hidden_writes() {
        for steps in [
            vec![autocommit(), write.clone()],
            vec![block("new-context", [&write])],
            vec![write.clone(), op("commit")],
        ] {
            cluster.db.run("delete from seen; alter sequence calls restart").await;
            let reply = host.run([steps, vec![sql("select clash()")]].concat()).await;
            assert_eq!(cluster.db.number("select count(*) from seen").await, 1, "{write}");
            assert!(reply.headers.contains_key("txhost-lsn"), "{write}");
        }
        assert!(host.run([&write]).await.headers.contains_key("txhost-lsn"), "{write}");
    }
    assert!(!host.run([sql("select quiet()")]).await.headers.contains_key("txhost-lsn"));
}

#[tokio::test]
async fn a_session_that_only_read_does_not_keep_a_conflict_from_being_replayed() {
    let db = Db::new().await;
    db.run(HIDDEN).await;
    let (_project, host) = with_two_pools(&db, "").await;
    let skew = |id| {
        let (isolation, count) =
            (configure(json!({ "isolation": "serializable" })), sql("select count(*) from t"));
        host.run([
            in_other(sql("select quiet()")),
            isolation,
            count,
            sleep(200),
            insert(id),
            sleep(200 * id as u64),
        ])
    };
    join_all([1, 2].map(skew)).await.iter().for_each(|reply| _ = reply.ok());
    assert_eq!(db.ids().await, [1, 2]);
}

#[tokio::test]
async fn a_hidden_write_is_not_committed_ahead_of_a_session_that_fails() {
    let db = Db::new().await;
    db.run(HIDDEN).await;
    let (_project, host) = with_two_pools(&db, "").await;
    db.run(DEFERRED).await;
    for write in hidden_writes() {
        host.run([write, in_other(sql("insert into d values (1), (1)"))])
            .await
            .assert_problem(409, "commit-rejected");
    }
    assert_eq!(db.number("select count(*) from seen").await, 0);
}
