//! `Idempotency-Key`.

use std::time::Duration;

use futures_util::future::join_all;

use crate::support::*;

const ON: &str = "idempotency = true";

const ADVISORY_LOCKS: &str = "select count(*) from pg_locks where locktype = 'advisory' \
    and database = (select oid from pg_database where datname = current_database())";

/// A step that adds another row each time that it runs.
fn append() -> Value {
    sql("insert into t select count(*) + 1 from t returning id")
}

fn keyed(client: &Client, key: &str) -> Client {
    client.with_header("idempotency-key", key)
}

fn creating_script() -> Value {
    json!({ "steps": [append()], "status": 201, "headers": [["x-a", "1:2"], ["x-a", ""]] })
}

#[tokio::test]
async fn a_repeat_gets_the_stored_response() {
    let app = App::migrated(ON).await;
    let script = creating_script();
    let first = keyed(&app, "k").post(script.clone()).await;
    let repeat = keyed(&app, "\"k\"")
        .with_header("cookie", "txhost-lsn=main:1:0/1")
        .post(script.clone())
        .await;
    assert_eq!(
        (repeat.status, &repeat.text, repeat.header("idempotent-replayed")),
        (201, &first.text, "true")
    );
    assert_eq!(repeat.headers.get_all("x-a").iter().collect::<Vec<_>>(), ["1:2", ""]);
    assert_eq!(app.db.ids().await, [1]);
    assert_eq!(app.db.number(ADVISORY_LOCKS).await, 0);
}

#[tokio::test]
async fn another_request_with_a_used_key_gets_422() {
    let app = App::migrated(ON).await;
    let script = creating_script();
    keyed(&app, "k").post(script.clone()).await;
    keyed(&app, "k").run([insert(9)]).await.assert_problem(422, "idempotency-key-reused");
    keyed(&app, "k")
        .send("POST", "/?x", script.clone())
        .await
        .assert_problem(422, "idempotency-key-reused");
    assert_eq!(app.db.ids().await, [1]);
    assert_eq!(app.db.number(ADVISORY_LOCKS).await, 0);
}

#[tokio::test]
async fn a_bad_key_gets_400() {
    let app = App::migrated(ON).await;
    let script = creating_script();
    for bad in [keyed(&app, ""), keyed(&app, &"k".repeat(256)), keyed(&keyed(&app, "a"), "b")] {
        bad.post(script.clone()).await.assert_problem(400, "bad-idempotency-key");
    }
    assert_eq!(app.db.ids().await, NONE);
}

#[tokio::test]
async fn a_key_belongs_to_its_callers_credentials() {
    let app = App::migrated(ON).await;
    let script = creating_script();
    keyed(&app, "k").post(script.clone()).await;
    for (header, value) in
        [("authorization", "Bearer a"), ("authorization", "Bearer b"), ("cookie", "s=1")]
    {
        for _ in 0..2 {
            keyed(&app, "k").with_header(header, value).post(script.clone()).await;
        }
    }
    assert_eq!(app.db.ids().await, [1, 2, 3, 4]);
    assert_eq!(app.db.number(ADVISORY_LOCKS).await, 0);
}

#[tokio::test]
async fn concurrent_repeats_on_two_hosts_wait_for_the_one_that_runs() {
    let app =
        Setup { component: ON, database: "pool_size = 2", migrated: true, ..Setup::default() }
            .start()
            .await;
    app.db.run("create sequence runs").await;
    let other = app.project.serve().await;
    let steps = [
        sql("select nextval('runs')"),
        sleep(200),
        block("new-context", [sql("select 1")]),
        append(),
    ];
    let replies = join_all(
        [&app.host, &other]
            .repeat(6)
            .into_iter()
            .map(async |host| keyed(host, "k").run(&steps).await),
    )
    .await;
    assert!(replies.iter().all(|reply| reply.cell() == 1));
    assert_eq!(
        (app.db.ids().await, app.db.number("select last_value from runs").await),
        (vec![1], 1)
    );

    // Closing the session gives up the key's lock, so only the stored row keeps the repeats apart.
    let steps = [op("close"), sleep(200), sql("insert into t values (nextval('runs'))")];
    let replies =
        join_all([&app.host, &other].map(async |host| keyed(host, "loose").run(&steps).await))
            .await;
    assert_eq!((replies[0].ok(), app.db.ids().await.len()), (replies[1].ok(), 2));
}

#[tokio::test]
async fn a_retry_after_an_unknown_commit_gets_the_truth() {
    let app =
        Setup { component: ON, migrated: true, relay: Some(Duration::ZERO), ..Setup::default() }
            .start()
            .await;
    for (id, when) in [(1, Cut::Before), (2, Cut::After)] {
        let client = keyed(&app, &id.to_string());
        app.relay().cut(when, "COMMIT");
        client.run([append()]).await.assert_problem(500, "commit-unknown");
        let retry = client.run([append()]).await;
        assert_eq!(
            (retry.cell(), retry.headers.contains_key("idempotent-replayed")),
            (json!(id), when == Cut::After)
        );
    }
    assert_eq!(app.db.ids().await, [1, 2]);
}

#[tokio::test]
async fn only_a_commit_stores_a_key() {
    let app = App::migrated(ON).await;
    app.db.run(DEFERRED).await;
    let client = keyed(&app, "k");
    assert_eq!(client.post(json!({ "steps": [append()], "status": 400 })).await.status, 400);
    client.run([append(), op("panic")]).await.assert_problem(500, "guest-failed");
    client.run([append(), sql("select 1 / 0")]).await.assert_problem(500, "transaction-aborted");
    client.run([sql("insert into d values (1), (1)")]).await.assert_problem(409, "commit-rejected");
    client.run([append(), op("commit"), op("panic")]).await.assert_problem(500, "guest-failed");
    assert_eq!(
        (app.db.number("select count(*) from txhost.idempotency_keys").await, app.db.ids().await),
        (0, vec![1])
    );
}

#[tokio::test]
async fn a_key_is_stored_whatever_the_session_was_set_to() {
    let app = App::migrated(ON).await;
    let (name, lowly) = (&app.db.name, format!("lowly_{}", app.db.name));
    app.db.run(&format!("create role {lowly}; grant {lowly} to app_{name}")).await;
    let setups = [
        configure(json!({ "read_only": true })),
        autocommit(),
        configure(json!({ "isolation": "serializable" })),
        configure(json!({ "settings": { "role": lowly } })),
        sql(&format!("set local role {lowly}")),
    ];
    for (index, setup) in setups.into_iter().enumerate() {
        let (client, steps) = (keyed(&app, &index.to_string()), [setup, sql("select random()")]);
        assert_eq!(client.run(&steps).await.cell(), client.run(&steps).await.cell());
    }
}

#[tokio::test]
async fn a_response_too_large_to_keep_still_happens_once_until_its_key_expires() {
    let app = App::migrated(ON).await;
    let large = json!({ "steps": [append()], "pad": 2 << 20 });
    keyed(&app, "k").post(large.clone()).await.ok();
    keyed(&app, "k").post(large).await.assert_problem(409, "response-not-stored");
    app.db.run("update txhost.idempotency_keys set expires_at = now()").await;
    assert_eq!(keyed(&app, "k").run([append()]).await.cell(), 2);
}

#[tokio::test]
async fn expired_keys_are_deleted() {
    let brief = App::migrated("idempotency = true\nidempotency_ttl = '200ms'").await;
    keyed(&brief, "k").run([append()]).await.ok();
    brief.db.comes_to("select count(*) from txhost.idempotency_keys", &["0"]).await;
}

#[tokio::test]
async fn keys_are_a_tenants_own() {
    let app =
        App::migrated("idempotency = true\ntenant = { header = 'x-tenant', schema = 'tenant_{}' }")
            .await;
    app.db
        .run(
            "create schema tenant_a; create schema tenant_b; \
             grant usage on schema tenant_a, tenant_b to public",
        )
        .await;
    for tenant in ["a", "b", "a"] {
        let reply = keyed(&app, "k")
            .with_header("x-tenant", tenant)
            .run([sql("select current_schema()")])
            .await;
        assert_eq!(reply.cell(), format!("tenant_{tenant}"));
    }
}

#[tokio::test]
async fn keys_need_txhosts_tables() {
    let bare = App::with_component(ON).await;
    keyed(&bare, "k").run([append()]).await.assert_problem(500, "not-migrated");
    bare.logged("run `txhost migrate script`").await;
    bare.project.fails(&["check"], &["txhost migrate"]).await;
    bare.leaves([append()], 200, &[1]).await;
}

#[tokio::test]
async fn a_key_has_no_effect_on_a_safe_method() {
    let app = App::migrated("idempotency = true").await;
    let keyed = app.with_header("idempotency-key", "k");
    let poll = async || {
        keyed.send("GET", "/", json!({ "steps": [sql("select count(*) from t")] })).await.cell()
    };
    assert_eq!(poll().await, 0);
    keyed.run([insert(1)]).await.ok();
    assert_eq!(poll().await, 1);
}

again_on_wasi_http! {
    a_repeat_gets_the_stored_response,
    another_request_with_a_used_key_gets_422,
    a_bad_key_gets_400,
    a_key_belongs_to_its_callers_credentials,
    a_response_too_large_to_keep_still_happens_once_until_its_key_expires,
    expired_keys_are_deleted,
}
