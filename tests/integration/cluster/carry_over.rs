//! Nothing of one request reaches the next, and no statement runs under what it was not given.

use std::time::Duration;

use crate::cluster::replicas::replica;
use crate::sessions::tenants::create_tenants;
use crate::support::app::*;

#[tokio::test]
async fn a_cached_statement_keeps_no_time_zone_and_no_moment() {
    let app = App::with_database("pool_size = 1").await;
    let midnight = sql("select extract(epoch from timestamptz '1970-01-02 00:00')::int");
    app.db.run("create function enter(text) returns text language sql as $$ select set_config('timezone', $1, true) $$").await;
    for (zone, seconds) in [("Asia/Tokyo", 54_000), ("UTC", 86_400), ("Asia/Tokyo", 54_000)] {
        for enter in [
            configure(json!({ "settings": { "TimeZone": zone } })),
            sql(&format!("set local time zone '{zone}'")),
            bound("select enter($1)", json!([zone])),
        ] {
            assert_eq!(app.run([&enter, &midnight]).await.cell(), seconds, "{enter}");
        }
    }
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
    app.db.run("create extension citext; create table names (name text); insert into names values ('Ann')").await;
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
async fn no_request_learns_what_the_last_drew_from_a_sequence() {
    let app = App::with_database("pool_size = 1").await;
    app.db.run("create table counted (id serial)").await;
    let draw = sql("insert into counted default values");
    for before in [sql("select 1"), insert(1), configure(json!({ "autocommit": true }))] {
        app.run([&draw]).await.ok();
        app.run([sql("select 1")]).await.ok();
        assert_eq!(
            app.probe([before, sql("select lastval()")]).await[1]["error"]["sqlstate"],
            "55000"
        );
    }
    assert_eq!(app.run([draw, op("commit"), sql("select lastval()")]).await.cell(), 4);
}

#[tokio::test]
async fn forgetting_sequences_takes_no_snapshot_before_the_handler_does() {
    let app = App::with_database("pool_size = 1").await;
    app.run([insert(1)]).await.ok();
    let strict = sql("set transaction isolation level serializable");
    assert_eq!(app.run([strict, sql("show transaction_isolation")]).await.cell(), "serializable");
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
async fn a_replica_session_follows_the_masters_identity_or_refuses() {
    let app = App::with_component("schemas = ['tenant_*']").await;
    create_tenants(&app.db).await;
    let enter = |name: &str| {
        configure(json!({ "schema": format!("tenant_{name}"), "settings": { "app.user": name } }))
    };
    let read = replica(sql("select kind, current_setting('app.user') from notes"));
    let reply = app
        .run([replica(sql("select 1")), enter("a"), read.clone(), enter("b"), read.clone()])
        .await;
    assert_eq!(
        [&reply.ok()[2]["rows"], &reply.ok()[4]["rows"]],
        [&json!([["a", "a"]]), &json!([["b", "b"]])]
    );

    for keeps in [
        replica(configure(json!({ "isolation": "repeatable-read" }))),
        replica(sql("select pg_advisory_xact_lock(1)")),
    ] {
        let results = app
            .probe([
                enter("a"),
                keeps,
                read.clone(),
                enter("b"),
                read.clone(),
                replica(op("commit")),
                read.clone(),
            ])
            .await;
        assert_error(&results[4], "invalid", "option-too-late");
        assert_eq!(results[6]["rows"], json!([["b", "b"]]));
    }
}

#[tokio::test]
async fn the_encoding_stays_utf8_directly_and_behind_a_pooler() {
    let admin = Db::new().await;
    let name = format!("{}_latin1", admin.name);
    admin
        .run(&format!("create database {name} encoding 'LATIN1' locale 'C' template template0"))
        .await;
    let db = Db::connect(&shared_postgres().url(&name)).await;
    db.run("create table words (word text)").await;
    let pooler = PgBouncer::start(&[(name.clone(), db.url.clone())], "default_pool_size = 1").await;
    let pooled = format!("postgres://any@127.0.0.1:{}/{name}", pooler.port);
    for (url, database) in [(&db.url, "pool_size = 1"), (&pooled, "pool_size = 1\npooler = true")] {
        let project = project(&Setup { database, ..Setup::default() }.config(url));
        let host = project.serve().await;
        let write = bound("insert into words values ($1)", json!(["é"]));
        for other in [sql("select 1"), sql("select pg_advisory_lock(1)")] {
            host.run([other, write.clone()]).await.ok();
        }
        for change in [
            sql("set names 'LATIN1'"),
            configure(json!({ "settings": { "client_encoding": "LATIN1" } })),
        ] {
            assert_error(&host.probe([change, write.clone()]).await[0], "invalid", "bad-option");
        }
        host.run([write]).await.ok();
    }
    assert_eq!(db.run("table words").await, ["é"; 6]);
}

#[tokio::test]
async fn behind_a_pooler_a_known_statement_takes_one_round_trip_and_leaves_nothing() {
    let db = Db::new().await;
    db.run("create type mood as enum ('glad'); create view sly as select set_config('app.secret', 'x', false)").await;
    let pooler =
        PgBouncer::start(&[(db.name.clone(), db.url.clone())], "default_pool_size = 1").await;
    let relay = Relay::start(pooler.port, Duration::from_millis(100)).await;
    let url = format!("postgres://any@127.0.0.1:{}/{}", relay.port, db.name);
    let project = project(
        &Setup { database: "pooler = true\npool_size = 1", ..Setup::default() }.config(&url),
    );
    let host = project.serve().await;
    let steps = [sql("select * from sly"), bound("select $1::mood[]", json!([["glad"]]))];
    host.run(&steps).await.ok();
    relay.take_round_trips();
    assert_eq!(host.run(&steps).await.cell(), json!(["glad"]));
    assert_eq!(
        relay.take_round_trips(),
        3,
        "one for each statement and one for COMMIT, and no login"
    );
    assert_eq!(host.run([sql("select current_setting('app.secret', true)")]).await.cell(), "");
}
