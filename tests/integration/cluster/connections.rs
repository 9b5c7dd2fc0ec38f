//! Clean reuse of connections, and dead connections.

use std::time::Duration;

use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};
use tokio::net::TcpListener;

use crate::support::*;

const DIRTYING: [&str; 13] = [
    "set work_mem = '77MB'",
    "select set_config('app.secret', 'x', false)",
    "set search_path = pg_catalog, public",
    "select pg_advisory_lock(7)",
    "create temp table leak (id int)",
    "select 1 into temp leak2",
    "declare leak cursor with hold for select 1",
    "listen leak",
    "prepare leak as select 1",
    "do $$ begin execute 'prepare leak2 as select 1'; end $$",
    "update pg_settings set setting = '77MB' where name = 'work_mem'",
    "set role pg_monitor",
    "set session authorization pg_monitor",
];

/// The session state that a connection has. The query calls only harmless built-ins, so it causes
/// no reset of its own.
const LEAKS: &str = "select concat_ws(',', nullif(current_setting('work_mem'), '4MB'),
    nullif(current_setting('app.secret', true), ''),
    nullif(current_setting('search_path'), '\"$user\", public'),
    nullif(current_user, 'postgres'), nullif(session_user, 'postgres'),
    (select max('lock') from pg_locks where locktype = 'advisory' and pid = pg_backend_pid()),
    (select max(relname) from pg_class
        where relpersistence = 't' and relnamespace = (select oid from mine)),
    (select max(name) from pg_cursors where name <> ''), (select max(channel) from channels),
    (select max(name) from pg_prepared_statements where from_sql))";

const LEAK_VIEWS: &str = "create view mine as select pg_my_temp_schema() as oid;
    create view channels as select pg_listening_channels() as channel;
    grant select on mine, channels to public";

#[tokio::test]
async fn no_session_state_reaches_the_next_request() {
    let app = App::with_database("pool_size = 1").await;
    app.db.run(LEAK_VIEWS).await;
    for dirtying in DIRTYING {
        let seen = app.run([sql(dirtying), sql(LEAKS)]).await.cell();
        // LISTEN takes effect only at the commit.
        assert!(seen != "" || dirtying.starts_with("listen"), "the probe cannot see: {dirtying}");
        assert_eq!(app.run([sql(LEAKS)]).await.cell(), "", "after a commit of: {dirtying}");
        app.probe([sql(dirtying)]).await;
        assert_eq!(app.run([sql(LEAKS)]).await.cell(), "", "after a rollback of: {dirtying}");
    }
}

#[tokio::test]
async fn a_sequences_last_value_does_not_reach_the_next_request() {
    let app = App::with_database("pool_size = 1").await;
    app.db.run("create table counted (id serial)").await;
    app.run([sql("insert into counted default values")]).await.ok();
    assert_eq!(app.probe([sql("select lastval()")]).await[0]["error"]["sqlstate"], "55000");
}

#[tokio::test]
async fn a_request_that_deallocates_the_cached_statements_does_not_fail_the_next() {
    let app = App::with_database("pool_size = 1").await;
    app.db.run(LEAK_VIEWS).await;
    for removing in ["deallocate all", "do $$ begin execute 'deallocate all'; end $$"] {
        app.run([sql(LEAKS), sql(removing)]).await.ok();
        assert_eq!(app.run([sql("select 1"), sql(LEAKS)]).await.cell(), "");
    }
}

#[tokio::test]
async fn requests_cancelled_at_random_moments_leave_nothing_behind() {
    let app = App::with_database("pool_size = 1").await;
    app.db.run(LEAK_VIEWS).await;
    let mut random = StdRng::seed_from_u64(1);
    for id in 0..150 {
        let dirtying = DIRTYING[random.random_range(0..DIRTYING.len())];
        let request = app.run([
            insert(id),
            sql(dirtying),
            sql("select pg_sleep(0.01)"),
            sleep(3),
            sql("select pg_sleep(600)"),
        ]);
        assert!(
            tokio::time::timeout(Duration::from_micros(random.random_range(0..30_000)), request)
                .await
                .is_err()
        );
        assert_eq!(app.run([sql(LEAKS)]).await.cell(), "", "after {dirtying}");
    }
    assert_eq!(app.db.ids().await, NONE);
    eventually("the pool is back to its size", async || app.db.backends("true").await == 1).await;
}

#[tokio::test]
async fn state_set_by_a_view_is_reset_for_another_component_or_always() {
    let db = Db::new().await;
    db.run("create view sly as select set_config('app.secret', 'x', false)").await;
    let read =
        json!({ "steps": [sql("select coalesce(current_setting('app.secret', true), '')")] });
    for (policy, left_for_itself) in [("auto", "x"), ("always", "")] {
        let other = format!(
            "[component.other]\n{}\nroute = '/other'\ndatabases = ['main']",
            script_source()
        );
        let setup = Setup {
            database: &format!("pool_size = 1\nreset = '{policy}'"),
            component: &other,
            ..Setup::default()
        };
        let project = project(&setup.config(&db.url));
        let host = project.serve().await;
        host.run([sql("select * from sly")]).await.ok();
        assert_eq!(host.post(read.clone()).await.cell(), left_for_itself);
        assert_eq!(host.send("POST", "/other", read.clone()).await.cell(), "");
    }
}

#[tokio::test]
async fn a_connection_is_reused_unless_its_query_was_abandoned() {
    let app = Setup { database: "pool_size = 1", component: "timeout = '1s'", ..Setup::default() }
        .start()
        .await;
    let backend = async || app.run([sql("select pg_backend_pid()")]).await.cell();
    let first = backend().await;
    app.run([sql("set work_mem = '8MB'"), sql("selec")])
        .await
        .assert_problem(500, "transaction-aborted");
    app.run([insert(1), op("panic")]).await.assert_problem(500, "guest-failed");
    assert_eq!(backend().await, first);
    app.run([sql("select pg_sleep(600)")]).await.assert_problem(504, "timeout");
    assert_ne!(backend().await, first);
}

#[tokio::test]
async fn a_dead_connection_is_replaced_only_before_the_first_statement() {
    let app = App::behind_relay("retries = 0").await;
    app.run([insert(1)]).await.ok();
    app.db
        .run(
            "select pg_terminate_backend(pid) from pg_stat_activity \
             where datname = current_database() and application_name = 'txhost'",
        )
        .await;
    app.run([insert(2)]).await.ok();
    app.relay().cut(Cut::Before, "BEGIN");
    app.run([insert(3)]).await.ok();
    app.relay().cut(Cut::Before, "marker");
    let results = app.probe([insert(4), sql("select 'marker'"), insert(5)]).await;
    assert_error(&results[1], "unavailable", "connection-lost");
    assert_error(&results[2], "unavailable", "connection-lost");
    assert_eq!(app.db.ids().await, [1, 2, 3]);
}

#[tokio::test]
async fn a_handler_without_sql_works_while_the_database_is_down() {
    let port = TcpListener::bind("127.0.0.1:0").await.unwrap().local_addr().unwrap().port();
    let setup = Setup { database: "acquire_timeout = '300ms'", ..Setup::default() };
    let project = project(&setup.config(&format!("postgres://app:hunter2@127.0.0.1:{port}/shop")));
    let host = project.serve().await;
    host.run([sleep(1)]).await.ok();
    let entry = &host.probe([insert(1)]).await[0];
    assert_error(entry, "unavailable", "no-connection");
    assert_eq!(entry["error"]["status"], 503);
    assert!(!entry.to_string().contains("127.0.0.1"));
    host.logged(&format!("cannot connect to 127.0.0.1:{port}")).await;
    let report = project.fails(&["check"], &["database main", &format!("127.0.0.1:{port}")]).await;
    assert!(!(host.log() + &report).contains("hunter2"));
}
