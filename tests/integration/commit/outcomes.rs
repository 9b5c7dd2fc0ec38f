//! Every answer matches the data, under autocommit, COPY, a pooler and the deadline.

use std::time::Duration;

use futures_util::future::join_all;
use txhost::postgres::Postgres;

use crate::cluster::replicas::{Cluster, cluster_project, replica};
use crate::support::app::*;

fn autocommit() -> Value {
    configure(json!({ "autocommit": true }))
}

/// The script guest, with a second pool `other` on the same database.
pub async fn with_two_pools(db: &Db, database: &str) -> (Project, Host) {
    let config = Setup { database, ..Setup::default() }.config(&db.url);
    let config = config.replace("['main']", "['main', 'other']");
    let project =
        project(&format!("{config}\n[database.other]\nmaster = {:?}\n{database}", db.url));
    let host = project.serve().await;
    (project, host)
}

pub fn other(step: Value) -> Value {
    with(step, "db", "other")
}

#[tokio::test]
async fn under_autocommit_only_a_rollback_drops_a_queued_write() {
    let app = App::start().await;
    for next in [op("close"), op("invalidate"), atomic("rollback", NONE), atomic("raise", NONE)] {
        app.leaves([autocommit(), queue(1), next], 200, &[1]).await.ok();
    }
    app.leaves([autocommit(), queue(1), op("rollback")], 200, &[]).await.ok();
}

#[tokio::test]
async fn under_autocommit_a_queued_write_is_kept_or_fails_the_request() {
    let app = App::migrated("").await;
    app.db.run(DEFERRED).await;
    let job = with(enqueue([insert(9)]), "delay_ms", 600_000);
    app.leaves([autocommit(), queue(1), job, sql("select 1 / 0")], 200, &[1]).await;
    assert_eq!(app.db.number("select count(*) from txhost.jobs").await, 1);
    let deferred = with(sql("insert into d values (1), (1)"), "op", "queue");
    for next in [insert(2), op("commit")] {
        app.leaves([autocommit(), queue(1), deferred.clone(), next], 500, &[])
            .await
            .assert_problem(500, "transaction-aborted");
    }
}

#[tokio::test]
async fn a_savepoint_recovers_from_a_copy_that_fails_at_any_point() {
    let app = App::start().await;
    app.db
        .run(&format!(
            "{DEFERRED}; create view w as table t; create table shut (id int);
             create function no() returns trigger language plpgsql as $$ begin raise 'closed'; end $$;
             create trigger no before insert on shut execute function no()"
        ))
        .await;
    for (table, repeat) in [("t", 1), ("t", 200_000), ("w", 1), ("shut", 200_000), ("nowhere", 1)] {
        let copy = json!({ "op": "copy", "sql": format!("copy {table} from stdin"), "data": ["x\n"], "repeat": repeat });
        let failing = block("savepoint", [copy]);
        let reply = app.leaves([insert(1), failing.clone(), insert(2)], 200, &[1, 2]).await;
        assert_error(&reply.results()[1], "database", "sql");
        app.leaves([insert(1), sql("insert into d values (1), (1)"), failing], 409, &[]).await;
    }
}

#[tokio::test]
async fn under_autocommit_a_procedure_commits_with_the_sessions_options() {
    let app = App::with_component("schemas = ['tenant_*']").await;
    app.db
        .run("create schema tenant_a; create table tenant_a.t (id int);
              create procedure twice(n int) language plpgsql as $$ begin
                  insert into t values (current_setting('app.id')::int); commit; insert into t values (1 / n);
              end $$")
        .await;
    let options = json!({ "autocommit": true, "schema": "tenant_a", "statement_timeout_ms": 60_000, "settings": { "app.id": 7 } });
    let call = |n: i32| bound("call public.twice($1)", json!([n]));
    let results = app.probe([configure(options), call(1), sql("vacuum t"), call(0)]).await;
    assert!(results[1]["error"].is_null() && results[2]["error"].is_null(), "{results:?}");
    assert!(
        results[3]["error"]["message"].as_str().unwrap().contains("committed some of its work")
    );
    assert_eq!(app.db.run("table tenant_a.t").await, ["7", "1", "7"]);

    let absent =
        configure(json!({ "autocommit": true, "schema": "tenant_b", "settings": { "app.id": 7 } }));
    assert_error(&app.probe([absent, call(1)]).await[1], "invalid", "schema-not-found");
    assert_eq!(app.db.ids().await, NONE);
}

#[tokio::test]
async fn an_error_after_a_commit_says_that_the_write_stays() {
    let app = App::with_component("max_result = '4KiB'").await;
    let large = sql("insert into t values (1) returning repeat('x', 10000)");
    let error = &app.leaves([autocommit(), large], 200, &[1]).await.results()[1]["error"].clone();
    assert!(
        error["message"].as_str().unwrap().starts_with("the statement was committed"),
        "{error}"
    );
    let endless =
        &app.probe([autocommit(), sql("select generate_series(1, 10000000000)")]).await[1];
    assert_error(endless, "limit", "result-too-large");
    assert!(!endless.to_string().contains("committed"), "{endless}");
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
    create function rank(int) returns int language sql as 'insert into seen values ($1) returning id';
    create function quiet() returns int language sql as 'select 1';
    create view sly as select rank(1)";

fn hidden_writes() -> [Value; 4] {
    let copy = json!({ "op": "copy", "sql": "copy seen from stdin", "data": ["1\n"] });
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
async fn only_sessions_that_wrote_can_make_a_commit_partial() {
    let db = Db::new().await;
    db.run(HIDDEN).await;
    let (_project, host) = with_two_pools(&db, "").await;
    let skew = |id| {
        let (isolation, count) =
            (configure(json!({ "isolation": "serializable" })), sql("select count(*) from t"));
        host.run([
            other(sql("select quiet()")),
            isolation,
            count,
            sleep(200),
            insert(id),
            sleep(200 * id as u64),
        ])
    };
    join_all([1, 2].map(skew)).await.iter().for_each(|reply| _ = reply.ok());
    assert_eq!(db.ids().await, [1, 2]);

    db.run(DEFERRED).await;
    for write in hidden_writes() {
        host.run([write, other(sql("insert into d values (1), (1)"))])
            .await
            .assert_problem(409, "commit-rejected");
    }
    assert_eq!(db.number("select count(*) from seen").await, 0);
}
