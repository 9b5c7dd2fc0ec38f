//! Unique keys, serial keys, limits, and discarding jobs.

use futures_util::future::join_all;

use crate::support::*;

const HOUR_MS: u64 = 3_600_000;

const LOG: &str = "create table log (line text, n int, started timestamptz default now(), \
    ended timestamptz default clock_timestamp())";

const OVERLAPS: &str = "select max((select count(*) from log b where b.line = a.line \
    and a.started between b.started and b.ended)) from log a";

fn keyed(steps: impl IntoIterator<Item = Value>, kind: &str, key: &str) -> Value {
    with(enqueue(steps.into_iter().collect::<Vec<_>>()), kind, key)
}

fn logged(line: &str, n: i32) -> [Value; 2] {
    [sql("select pg_sleep(0.02)"), bound("insert into log values ($1, $2)", json!([line, n]))]
}

#[tokio::test]
async fn an_equal_job_is_not_added_while_one_has_yet_to_start_and_can_be_discarded() {
    let app = App::migrated("schemas = ['tenant_*']").await;
    app.db.run("create schema tenant_a; grant usage on schema tenant_a to public").await;
    let later = |id, key| with(keyed([insert(id)], "unique_key", key), "delay_ms", HOUR_MS);
    let discard = |key| with(op("discard-job"), "unique_key", key);
    let racers = (1..=8).map(|id| app.run([later(id, "a"), later(id, "a")]));
    join_all(racers).await.into_iter().for_each(|reply| _ = reply.ok());
    app.run([later(9, "b")]).await.ok();
    app.run([configure(json!({ "schema": "tenant_a" })), later(9, "a")]).await.ok();
    jobs_come_to(&app.db, "3").await;

    assert_eq!(app.probe([discard("a")]).await[0]["found"], true);
    jobs_come_to(&app.db, "3").await;
    let reply = app.run([discard("a"), discard("a")]).await;
    let entries = reply.ok();
    assert_eq!([&entries[0]["found"], &entries[1]["found"]], [true, false]);
    let left = "select unique_key || coalesce(tenant, '') from txhost.jobs order by id";
    assert_eq!(app.db.run(left).await, ["b", "atenant_a"]);
}

#[tokio::test]
async fn a_bad_job_key_is_refused() {
    let app = App::migrated("").await;
    for key in ["", "a\0", &"x".repeat(513)] {
        assert_error(&app.probe([keyed([], "serial_key", key)]).await[0], "invalid", "bad-job");
    }
}

#[tokio::test]
async fn a_job_may_enqueue_its_own_successor() {
    let app = App::migrated("").await;
    app.run([keyed([insert(1), keyed([insert(2)], "unique_key", "c")], "unique_key", "c")])
        .await
        .ok();
    app.db.comes_to("select id from t order by id", &["1", "2"]).await;
}

#[tokio::test]
async fn serial_jobs_run_one_at_a_time_in_order_on_several_hosts() {
    let app = App::migrated("job_attempts = 2\njob_backoff = '100ms'").await;
    app.db.run(&format!("{LOG}; create sequence tries; grant all on tries to public")).await;
    let other = app.project.serve().await;
    let fails_once = sql("select 1 / (nextval('tries') - 1)");
    app.run([keyed([fails_once].into_iter().chain(logged("a", 0)), "serial_key", "a")]).await.ok();
    for n in 1..=15 {
        let serializable = configure(json!({ "isolation": "serializable" }));
        let [a, b] = ["a", "b"].map(|line| keyed(logged(line, n), "serial_key", line));
        let dies = (n == 5).then(|| keyed([op("fail")], "serial_key", "a"));
        let steps: Vec<_> = [serializable, a, b].into_iter().chain(dies).collect();
        [&app.host, &other][n as usize % 2].run(steps).await.ok();
    }
    jobs_come_to(&app.db, "1").await;
    let order =
        "select string_agg(n::text, ',' order by started) from log group by line order by line";
    let numbers = |from| (from..=15).map(|n: i32| n.to_string()).collect::<Vec<_>>().join(",");
    assert_eq!(app.db.run(order).await, [numbers(0), numbers(1)]);
    assert_eq!(app.db.number(OVERLAPS).await, 1);
}

/// An app whose only job is dead, and has the serial key `a`.
async fn app_with_a_dead_job() -> App {
    let app = App::migrated("job_attempts = 2\njob_backoff = '100ms'").await;
    app.run([keyed([op("fail")], "serial_key", "a")]).await.ok();
    app.db.comes_to("select state from txhost.jobs", &["dead"]).await;
    app
}

#[tokio::test]
async fn a_retried_job_waits_for_its_turn_and_a_discarded_job_passes_the_turn_on() {
    let app = app_with_a_dead_job().await;
    app.run([
        with(keyed([], "serial_key", "a"), "delay_ms", HOUR_MS),
        keyed([insert(1)], "serial_key", "a"),
    ])
    .await
    .ok();
    app.db
        .comes_to("select state from txhost.jobs order by id", &["dead", "waiting", "blocked"])
        .await;
    app.project.succeeds(&["jobs", "retry", "script", "--all"]).await;
    let status = app.project.succeeds(&["status"]).await;
    assert!(status.contains("0 due, 1 delayed, 2 blocked, 0 running, 0 dead"), "{status}");
    let arguments =
        ["jobs", "list", "script", "--state", "delayed", "--json", "--payloads", "json"];
    let listed: Value = app.project.succeeds(&arguments).await.parse().unwrap();
    let [job] = &listed.as_array().unwrap()[..] else { panic!("{listed}") };
    assert_eq!([&job["state"], &job["status"], &job["serial_key"]], ["waiting", "delayed", "a"]);
    assert_eq!(job["payload"], json!({ "steps": [] }));
    app.project.succeeds(&["jobs", "discard", "script", &job["id"].to_string()]).await;
    app.db.comes_to("select id from t", &["1"]).await;
}

#[tokio::test]
async fn discarding_the_waiting_jobs_leaves_the_dead_ones() {
    let app = app_with_a_dead_job().await;
    app.run(vec![with(enqueue([(); 0]), "delay_ms", HOUR_MS); 2]).await.ok();
    let said = app.project.succeeds(&["jobs", "discard", "script", "--waiting", "script"]).await;
    assert_eq!(said, "discarded 2 of the waiting jobs\n");
    assert_eq!(app.db.run("select state from txhost.jobs").await, ["dead"]);
}

#[tokio::test]
async fn a_limit_holds_across_hosts_and_keeps_no_other_job_waiting() {
    let app = App::migrated("job_limits = { script = 2 }").await;
    app.db.run(&format!("{LOG}; create table ticks (at timestamptz default now())")).await;
    let _other = app.project.serve().await;
    app.run((0..60).map(|n| enqueue(logged("a", n))).collect::<Vec<_>>()).await.ok();
    app.db.run("select txhost.enqueue_job('script', 'tick', 'null', 0, null)").await;
    jobs_come_to(&app.db, "0").await;
    assert_eq!(app.db.number(OVERLAPS).await, 2);
    assert_eq!(app.db.run("select at < (select max(started) from log) from ticks").await, ["t"]);
}

#[tokio::test]
async fn a_limit_for_an_unknown_job_is_refused() {
    let db = Db::new().await;
    let setup = Setup { component: "job_limits = { mail = 1 }", ..Setup::default() };
    let project = project(&setup.config(&db.url));
    project.fails(&["check"], &["job_limits", "`mail`"]).await;
}
