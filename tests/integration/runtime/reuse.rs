//! `reuse`: an instance serves several invocations, and the host carries nothing between them.

use futures_util::future::join_all;
use nix::sys::signal::Signal;

use crate::support::*;

/// How many `count` steps the instance has performed, with one more that follows `steps`.
async fn count(client: &Client, steps: &[Value]) -> Value {
    client.probe([steps, &[op("count")]].concat()).await.last().unwrap()["count"].clone()
}

#[tokio::test]
async fn by_default_each_request_has_a_fresh_instance() {
    let fresh = App::start().await;
    assert_eq!([count(&fresh, &[]).await, count(&fresh, &[]).await], [1, 1]);
}

#[tokio::test]
async fn an_instance_serves_up_to_its_number_of_requests_and_jobs() {
    let app = App::migrated("reuse = 4").await;
    for expected in [1, 2, 3, 4, 1] {
        assert_eq!(count(&app, &[sql("select 1")]).await, expected);
    }
    app.run([with(enqueue([op("count"), insert(1)]), "delay_ms", 200)]).await.ok();
    app.logged("job=\"script\"").await;
    assert_eq!((count(&app, &[]).await, app.db.ids().await), (json!(3), vec![1]));
}

#[tokio::test]
async fn sessions_limits_and_output_are_each_invocations_own() {
    let peer = Receiver::start().await;
    let limits =
        format!("reuse = 100\nmax_log = '1KiB'\nmax_outbound = 1\nallow_http = [{:?}]", peer.url);
    let app = App::with_component(&limits).await;
    let who = sql(
        "select concat(current_setting('app.who', true), current_setting('transaction_isolation'))",
    );
    let options =
        configure(json!({ "isolation": "serializable", "settings": { "app.who": "ann" } }));
    for round in 1..=3 {
        let print = with(op("print"), "text", "x".repeat(600));
        let reply = app
            .run([
                who.clone(),
                op("commit"),
                options.clone(),
                insert(round),
                fetch(&peer.url),
                print,
                op("count"),
            ])
            .await;
        assert_eq!(
            (&reply.ok()[0]["rows"], &reply.ok()[6]["count"]),
            (&json!([["read committed"]]), &json!(2 * round - 1))
        );
        app.logged(&format!("id={} component=script output=\"xxx", reply.header("x-request-id")))
            .await;
        count(&app, &[insert(-round), queue(-10 * round)]).await;
    }
    assert_eq!(app.db.ids().await, [1, 2, 3]);
    assert!(!app.log().contains("max_log"));
}

#[tokio::test]
async fn an_instance_is_dropped_after_a_fault_or_with_anything_left_in_it() {
    let app = App::with_component(
        "reuse = 100\ntimeout = '1s'\nmemory = '32MiB'\nschemas = ['tenant_*']",
    )
    .await;
    for ending in [
        op("panic"),
        sleep(600_000),
        op("hoard"),
        with(op("allocate"), "mib", 20),
        configure(json!({ "schema": "tenant_a" })),
    ] {
        count(&app, &[]).await;
        app.run([sql("select 1"), op("commit"), ending.clone()]).await;
        assert_eq!(count(&app, &[]).await, 1, "after {ending}");
    }
}

#[tokio::test]
async fn a_replay_gets_a_fresh_instance() {
    let app = App::with_component("reuse = 100").await;
    app.db
        .run(
            "create sequence calls;
             create function clash() returns void language plpgsql as $$ begin
                 if nextval('calls') = 1 then raise serialization_failure; end if;
             end $$",
        )
        .await;
    count(&app, &[]).await;
    assert_eq!(count(&app, &[sql("select clash()")]).await, 1, "a replay gets a fresh instance");
}

const BY_TENANT: &str = "reuse = 100\ntenant = { header = 'x-tenant', schema = 'tenant_{}' }";

#[tokio::test]
async fn tenants_never_share_an_instance() {
    let app = App::with_component(BY_TENANT).await;
    for (tenant, expected) in [("a", 1), ("b", 1), ("a", 2), ("b", 2), ("a", 3)] {
        assert_eq!(count(&app.with_header("x-tenant", tenant), &[]).await, expected);
    }
}

#[tokio::test]
async fn no_instance_outlives_a_reload() {
    let app = App::with_component(BY_TENANT).await;
    count(&app.with_header("x-tenant", "a"), &[]).await;
    app.signal(Signal::SIGHUP);
    app.logged("reloaded").await;
    assert_eq!(count(&app.with_header("x-tenant", "a"), &[]).await, 1);
}

#[tokio::test]
async fn idle_instances_give_way_to_running_ones() {
    let setup = Setup { host: "max_concurrent = 2", component: BY_TENANT, ..Setup::default() };
    let app = setup.start().await;
    let requests = (0..40).map(async |tenant| {
        count(&app.with_header("x-tenant", &tenant.to_string()), &[sleep(2)]).await
    });
    assert_eq!(join_all(requests).await, vec![1; 40]);
}

#[tokio::test]
async fn a_component_that_exports_only_wasi_http_can_be_kept_too() {
    let project = project(&format!(
        "[component.stock]\nsource = {:?}\nreuse = 100",
        guest("tests/guests/stock")
    ));
    let host = project.serve().await;
    for (path, expected) in [("/count", "1"), ("/count", "2"), ("/unfinished", ""), ("/count", "1")]
    {
        let reply = host.get(path).await;
        assert_eq!(if reply.status == 200 { reply.text.as_str() } else { "" }, expected);
    }
}

#[tokio::test]
async fn a_kept_instance_reads_money_as_its_first_invocation_did() {
    let app = App::with_component("reuse = 100").await;
    for expected in 1..=3 {
        let results = app.probe([sql("select 1.5::money"), op("count")]).await;
        assert_eq!(
            (&results[0]["rows"], &results[1]["count"]),
            (&json!([["$1.50"]]), &json!(expected))
        );
    }
}
