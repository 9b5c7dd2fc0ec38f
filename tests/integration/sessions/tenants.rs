//! One pool, many schemas.

use futures_util::future::join_all;
use nix::sys::signal::Signal;

use crate::support::*;

#[tokio::test]
async fn under_load_on_a_small_pool_no_tenant_reads_anothers_rows() {
    let bound_by_host = format!(
        "[component.bound]\n{}\nroute = '/bound'\ndatabases = ['main']\n\
         tenant = {{ header = 'x-tenant', schema = 'tenant_{{}}' }}",
        script_source()
    );
    let component = format!("schemas = ['tenant_*']\n{bound_by_host}");
    let app = Setup {
        database: "pool_size = 3\nacquire_timeout = '30s'",
        component: &component,
        ..Setup::default()
    }
    .start()
    .await;
    create_tenants(&app.db).await;
    let app = &app;
    let requests = TENANTS.iter().cycle().take(90).enumerate().map(|(index, name)| async move {
        let mut steps = tenant_steps(name);
        let reply = if index % 2 == 0 {
            app.with_header("x-tenant", name)
                .send("POST", "/bound", json!({ "steps": steps }))
                .await
        } else {
            steps[0] = block(
                "join",
                [configure(json!({ "schema": format!("tenant_{name}") })), steps[0].clone()],
            );
            app.run(steps).await
        };
        assert_only_own_rows(&reply, name);
        assert_eq!(app.run([sql("select distinct kind from notes")]).await.cell(), "public");
    });
    join_all(requests).await;
    for name in TENANTS {
        assert_eq!(app.db.number(&format!("select count(*) from tenant_{name}.notes")).await, 61);
    }
}

#[tokio::test]
async fn a_bad_schema_is_a_named_error_and_never_public() {
    let app = App::with_component("schemas = ['tenant_*']").await;
    let select = |name: &str| configure(json!({ "schema": name }));
    assert_error(&app.probe([select("public")]).await[0], "denied", "schema-not-granted");
    for name in [
        "tenant_a, public",
        "tenant_\"; drop table t; --",
        "",
        &format!("tenant_{}", "x".repeat(60)),
    ] {
        assert_error(&app.probe([select(name)]).await[0], "invalid", "bad-schema-name");
    }
    for autocommit in [false, true] {
        let results = app
            .probe([
                with(select("tenant_absent"), "autocommit", autocommit),
                sql("insert into public.t values (1)"),
            ])
            .await;
        assert_error(&results[1], "invalid", "schema-not-found");
    }
    app.db.run("create schema tenant_empty").await;
    assert_eq!(
        app.probe([select("tenant_empty"), insert(1)]).await[1]["error"]["sqlstate"],
        "42P01"
    );
    assert_eq!(app.db.ids().await, NONE);
}

#[tokio::test]
async fn the_host_binds_a_subdomain_and_the_guest_cannot_leave_it() {
    let app =
        App::with_component("tenant = { subdomain = 'example.test', schema = 'tenant_{}' }").await;
    create_tenants(&app.db).await;
    let read = sql("select kind from notes");
    let results = app
        .with_header("host", "B.example.test:80")
        .probe([configure(json!({ "schema": "tenant_a" })), read.clone()])
        .await;
    assert_error(&results[0], "denied", "schema-not-granted");
    assert_eq!(results[1]["rows"], json!([["b"]]));
}

#[tokio::test]
async fn a_host_name_that_is_not_one_subdomain_gets_400() {
    let app =
        App::with_component("tenant = { subdomain = 'example.test', schema = 'tenant_{}' }").await;
    let read = sql("select kind from notes");
    for host in ["example.test", "a.b.example.test", "a.example.test.evil", ".example.test"] {
        app.with_header("host", host).run([&read]).await.assert_problem(400, "bad-tenant");
    }
}

#[tokio::test]
async fn settings_drive_row_level_security() {
    let app = App::with_database("pool_size = 2").await;
    app.db
        .run(
            "insert into t values (1), (2); grant select on t to pg_monitor;
             alter table t enable row level security;
             create policy own on t using (id::text = current_setting('app.user', true))",
        )
        .await;
    let read = sql("select array_agg(id) from t");
    for user in [1, 2] {
        let identify = configure(json!({ "settings": { "role": "pg_monitor", "app.user": user } }));
        let reply = app
            .run([
                identify,
                read.clone(),
                op("commit"),
                block("new-context", [&read]),
                read.clone(),
            ])
            .await;
        assert_eq!(
            [reply.cell(), reply.ok()[3]["results"][0]["rows"][0][0].clone()],
            [json!([user]), json!([user])]
        );
    }
    assert_eq!(app.run([read]).await.cell(), json!([1, 2]));
}

#[tokio::test]
async fn shared_schemas_follow_the_tenants_in_requests_jobs_and_migrations() {
    let app = App::migrated("schemas = ['tenant_*']").await;
    app.db
        .run(
            "create extension citext; create schema tenant_a; \
             grant usage on schema tenant_a to public",
        )
        .await;
    assert!(app.project.succeeds(&["check"]).await.contains("shared_schemas"));
    app.signal(Signal::SIGHUP);
    app.logged("extension=\"citext\"").await;
    let (enter, same) = (
        configure(json!({ "schema": "tenant_a" })),
        sql("select 'a'::public.citext = 'A'::public.citext"),
    );
    assert_eq!(app.run([&enter, &same]).await.cell(), false);

    let config = app.project.read("txhost.toml");
    app.project.write("txhost.toml", config + "shared_schemas = ['public']");
    app.project
        .write("migrations/1_tags.sql", "-- txhost: each-tenant\ncreate table tags (name citext)");
    assert!(!app.project.succeeds(&["migrate", "script"]).await.contains("shared_schemas"));
    app.signal(Signal::SIGHUP);
    eventually("the cached statement gives way", async || {
        app.run([&enter, &same]).await.cell() == true
    })
    .await;
    app.run([
        enter,
        sql("insert into tags values ('A')"),
        enqueue([sql("insert into t select count(*) from tags where name = 'a'")]),
    ])
    .await
    .ok();
    app.db.comes_to("select id from t", &["1"]).await;
    assert_eq!(app.db.number("select count(*) from tenant_a.tags").await, 1);
    assert_error(
        &app.probe([configure(json!({ "schema": "tenant_b" })), same]).await[1],
        "invalid",
        "schema-not-found",
    );
}
