//! A cached statement behaves as a new statement would.

use std::time::Duration;

use crate::support::*;

#[tokio::test]
async fn a_cached_statement_keeps_no_time_zone() {
    let app = App::with_database("pool_size = 1").await;
    let midnight = sql("select extract(epoch from timestamptz '1970-01-02 00:00')::int");
    app.db
        .run(
            "create function enter(text) returns text language sql \
             as $$ select set_config('timezone', $1, true) $$",
        )
        .await;
    for (zone, seconds) in [("Asia/Tokyo", 54_000), ("UTC", 86_400), ("Asia/Tokyo", 54_000)] {
        for enter in [
            configure(json!({ "settings": { "TimeZone": zone } })),
            sql(&format!("set local time zone '{zone}'")),
            bound("select enter($1)", json!([zone])),
        ] {
            assert_eq!(app.run([&enter, &midnight]).await.cell(), seconds, "{enter}");
        }
    }
}

#[tokio::test]
async fn a_cached_statement_keeps_no_moment() {
    let app = App::with_database("pool_size = 1").await;
    for _ in 0..3 {
        assert_eq!(app.run([sql("select 'now'::timestamptz = now()")]).await.cell(), true);
    }
}

#[tokio::test]
async fn a_cached_statement_follows_any_schema_change_at_once() {
    let app = App::with_database("pool_size = 1").await;
    app.db.run("create table m (x real, at date); create type mood as enum ('glad')").await;
    let write = bound(
        "insert into m values ($1, $2) returning *",
        json!([1_234_567.891, "2024-01-01 12:34"]),
    );
    for (change, expected) in [
        ("select 1", json!([[1_234_567.9, "2024-01-01"]])),
        (
            "alter table m alter x type float8, alter at type timestamp",
            json!([[1_234_567.891, "2024-01-01T12:34:00"]]),
        ),
        (
            "alter table m add mood mood default 'glad'",
            json!([[1_234_567.891, "2024-01-01T12:34:00", "glad"]]),
        ),
        (
            "alter table m drop mood, alter x type text, add acl aclitem",
            json!([["1234567.891", "2024-01-01T12:34:00", null]]),
        ),
    ] {
        app.db.run(change).await;
        for _ in 0..2 {
            assert_eq!(
                app.run([sql("select 1"), write.clone()]).await.ok()[1]["rows"],
                expected,
                "{change}"
            );
        }
    }
}

#[tokio::test]
async fn a_cached_statement_takes_up_its_parameters_new_type() {
    let app = App::migrated("").await;
    app.db
        .run(
            "create extension citext; create table names (name text); \
             insert into names values ('Ann')",
        )
        .await;
    let count = async || {
        app.run([bound("select count(*) from names where name = $1", json!(["ann"]))]).await.cell()
    };
    assert_eq!([count().await, count().await], [0, 0]);
    app.project.write("migrations/1_case.sql", "alter table names alter name type citext");
    app.project.succeeds(&["migrate", "script"]).await;
    eventually("the name is found", async || count().await == 1).await;
    app.db.run("alter table names alter name type text").await;
    eventually("the case counts again", async || count().await == 0).await;
}

#[tokio::test]
async fn strings_follow_a_column_to_its_new_type() {
    let app = App::with_database("pool_size = 1").await;
    app.db.run("create extension citext; create table m (name text, code int)").await;
    let write = |code: &str| bound("insert into m values ('Ada', $1)", json!([code]));
    let find =
        bound("select count(*) from m where name = any($1)", json!([["ADA", null, "a,\"b"]]));
    assert_eq!(app.run([write("1"), find.clone()]).await.cell(), 0);
    app.db.run("alter table m alter name type citext, alter code type text").await;
    app.run([write("x")]).await.ok();
    tokio::time::sleep(Duration::from_millis(1100)).await;
    assert_eq!(app.run([find]).await.cell(), 2);
}

#[tokio::test]
async fn the_statement_cache_is_bounded() {
    let app = App::with_database("pool_size = 1\nstatement_cache = 8").await;
    let mut steps: Vec<_> = (0..50).map(|n| sql(&format!("select {n}"))).collect();
    steps.push(sql("select count(*) from pg_prepared_statements"));
    assert_eq!(app.run(steps).await.cell(), 8);
}

#[tokio::test]
async fn a_stale_plan_is_dropped() {
    let app = App::with_database("pool_size = 1\nstatement_cache = 8").await;
    let read = || app.run([bound("select * from t where id = $1", json!([1]))]);
    app.run([insert(1)]).await.ok();
    assert_eq!(read().await.ok()[0]["rows"], json!([[1]]));
    app.db.run("alter table t add note text default 'new'").await;
    assert_eq!(read().await.ok()[0]["rows"], json!([[1, "new"]]));
    app.db.run("alter table t alter id type text").await;
    assert_eq!(read().await.ok()[0]["rows"], json!([["1", "new"]]));
}

#[tokio::test]
async fn a_cached_statement_takes_a_value_that_only_the_widened_column_holds() {
    let app = App::with_database("pool_size = 1\nstatement_cache = 8").await;
    app.db.run("create table narrow (n int2)").await;
    app.run([bound("insert into narrow values ($1)", json!([1]))]).await.ok();
    app.db.run("alter table narrow alter n type int8").await;
    app.run([bound("insert into narrow values ($1)", json!([1_i64 << 40]))]).await.ok();
}

#[tokio::test]
async fn a_handler_that_commits_ddl_meets_no_stale_plan_on_its_other_connections() {
    let read = || sql("select * from t");
    for (ddl, row) in [
        ("alter table t add note text default 'new'", json!([1, "new"])),
        ("do $$ begin alter table t alter id type text; end $$", json!(["1"])),
    ] {
        let app = App::start().await;
        // The read is not its transaction's first statement, so it cannot simply be sent again.
        let results = app
            .run([
                insert(1),
                read(),
                op("commit"),
                block("new-context", [sql(ddl)]),
                sql("select 1"),
                read(),
            ])
            .await;
        assert_eq!(results.ok().last().unwrap()["rows"], json!([row]), "{ddl}");
    }
}
