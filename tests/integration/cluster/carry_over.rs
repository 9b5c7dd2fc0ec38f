//! Nothing of one request reaches the next, and no statement runs under what it was not given.

use crate::support::*;

#[tokio::test]
async fn no_request_learns_what_the_last_drew_from_a_sequence() {
    let app = App::with_database("pool_size = 1").await;
    app.db.run("create table counted (id serial)").await;
    let draw = sql("insert into counted default values");
    for before in [sql("select 1"), insert(1), autocommit()] {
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

/// Takes up a tenant's schema, and names the tenant in a setting.
fn enter(name: &str) -> Value {
    configure(json!({ "schema": format!("tenant_{name}"), "settings": { "app.user": name } }))
}

fn read_identity() -> Value {
    replica(sql("select kind, current_setting('app.user') from notes"))
}

#[tokio::test]
async fn a_replica_session_follows_the_masters_identity() {
    let app = App::with_component("schemas = ['tenant_*']").await;
    create_tenants(&app.db).await;
    let read = read_identity();
    let reply = app
        .run([replica(sql("select 1")), enter("a"), read.clone(), enter("b"), read.clone()])
        .await;
    assert_eq!(
        [&reply.ok()[2]["rows"], &reply.ok()[4]["rows"]],
        [&json!([["a", "a"]]), &json!([["b", "b"]])]
    );
}

#[tokio::test]
async fn a_replica_session_that_must_keep_its_transaction_refuses_a_new_identity() {
    let app = App::with_component("schemas = ['tenant_*']").await;
    create_tenants(&app.db).await;
    let read = read_identity();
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
    let db = Db::latin1().await;
    db.run("create table words (word text)").await;
    let pooler = PgBouncer::before(&db, "default_pool_size = 1").await;
    let pooled = format!("postgres://any@127.0.0.1:{}/{}", pooler.port, db.name);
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
