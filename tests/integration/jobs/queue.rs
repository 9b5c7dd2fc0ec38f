//! Jobs: enqueued in a transaction, and completed in their own.

use std::time::Duration;

use nix::sys::signal::Signal;
use txhost::postgres::Postgres;

use crate::support::*;

#[tokio::test]
async fn a_job_exists_only_if_its_transaction_commits() {
    let app = App::migrated("").await;
    app.probe([enqueue([insert(1)]), op("flush")]).await;
    app.run([enqueue([insert(2)]), op("panic")]).await;
    app.run([
        block("savepoint", [enqueue([insert(3)]), op("flush"), op("fail")]),
        enqueue([insert(4), enqueue([insert(5)])]),
    ])
    .await;
    app.run([
        enqueue([configure(json!({ "read_only": true })), sql("select 1")]),
        enqueue([(); 0]),
    ])
    .await
    .ok();
    queue_empties(&app.db).await;
    assert_eq!(app.db.ids().await, [4, 5]);
}

#[tokio::test]
async fn a_delayed_job_waits_for_its_time() {
    let app = App::migrated("").await;
    app.db.run("create table times (at timestamptz default clock_timestamp())").await;
    let stamp = sql("insert into times default values");
    app.run([stamp.clone(), with(enqueue([stamp]), "delay_ms", 700)]).await.ok();
    queue_empties(&app.db).await;
    assert_eq!(app.db.run("select max(at) - min(at) >= '700ms' from times").await, ["t"]);
}

#[tokio::test]
async fn a_bad_job_is_refused_by_name() {
    let app = App::migrated("max_payload = 100").await;
    for (step, kind, reason, part) in [
        (with(enqueue([(); 0]), "name", "mail"), "invalid", "unknown-job", "`mail`"),
        (enqueue([sql(&"x".repeat(100))]), "limit", "payload-too-large", "`script`"),
        (with(enqueue([(); 0]), "delay_ms", u64::MAX), "invalid", "bad-job", "100 years"),
        (with(enqueue([(); 0]), "role", "replica"), "invalid", "bad-job", "master"),
    ] {
        let entry = &app.probe([step]).await[0];
        assert_error(entry, kind, reason);
        assert!(entry["error"]["message"].as_str().unwrap().contains(part), "{entry}");
    }
}

#[tokio::test]
async fn jobs_need_txhosts_tables() {
    let bare = App::start().await;
    bare.leaves([insert(1), enqueue([(); 0])], 500, &NONE)
        .await
        .assert_problem(500, "not-migrated");
    bare.project.fails(&["jobs", "list", "script"], &["txhost migrate"]).await;
}

#[tokio::test]
async fn a_job_that_always_fails_ends_up_dead_and_can_be_retried() {
    let app = App::migrated("job_attempts = 2\njob_backoff = '20ms'\ntimeout = '1s'").await;
    let endings = [sql("insert into later values (1)"), op("fail"), op("panic"), op("spin")];
    app.run(
        endings
            .into_iter()
            .zip(1..)
            .map(|(ending, id)| enqueue([insert(id), ending]))
            .collect::<Vec<_>>(),
    )
    .await
    .ok();
    app.db.comes_to("select state || attempts from txhost.jobs", &["dead2"; 4]).await;
    assert_eq!(app.db.ids().await, NONE);
    let listed = app.project.succeeds(&["jobs", "list", "script", "--state", "dead"]).await;
    assert!(
        ["later", "asked to fail", "guest-failed", "timeout"]
            .iter()
            .all(|cause| listed.contains(cause)),
        "{listed}"
    );
    assert!(app.project.succeeds(&["status"]).await.contains("4 dead"));

    app.db.run("create table later (id int)").await;
    app.project.fails(&["jobs", "retry", "script", "1", "77"], &["77"]).await;
    app.project.succeeds(&["jobs", "discard", "script", "--all"]).await;
    queue_empties(&app.db).await;
    assert_eq!(app.db.ids().await, [1]);
}

#[tokio::test]
async fn two_hosts_run_each_job_once_even_if_a_commit_is_never_answered() {
    let setup = Setup {
        component: "job_backoff = '20ms'",
        migrated: true,
        relay: Some(Duration::ZERO),
        ..Setup::default()
    };
    let app = setup.start().await;
    app.db.run("create table done (id int)").await;
    let job = |id: i32| enqueue([bound("insert into done values ($1)", json!([id]))]);
    for (id, when) in [(-1, Cut::Before), (-2, Cut::After)] {
        app.run([with(job(id), "delay_ms", 3_600_000)]).await.ok();
        app.relay().cut(when, "COMMIT");
        app.db.run("update txhost.jobs set run_at = now(); notify txhost_jobs").await;
        queue_empties(&app.db).await;
    }
    eventually("both are logged", async || app.log().matches("commit-unknown").count() == 2).await;

    let _other = app.project.serve().await;
    app.run((0..200).map(job).collect::<Vec<_>>()).await.ok();
    queue_empties(&app.db).await;
    assert_eq!(
        app.db.run("select count(*) || ' ' || count(distinct id) from done").await,
        ["202 202"]
    );
}

#[tokio::test]
async fn a_stalled_hosts_job_passes_to_another_and_still_takes_effect_once() {
    let app = App::migrated("").await;
    app.db.run("create table done (id int)").await;
    app.run([enqueue([sql("insert into done values (1)"), sleep(2000)])]).await.ok();
    app.db.reached("insert into done").await;
    app.signal(Signal::SIGSTOP);
    let other = app.project.serve().await;
    queue_empties(&app.db).await;
    other.logged("took back 1 jobs").await;
    app.signal(Signal::SIGCONT);
    app.logged("passed to another worker").await;
    app.db.settled().await;
    assert_eq!(app.db.run("select id from done").await, ["1"]);
}

#[tokio::test]
async fn jobs_leave_connections_for_requests_and_a_shutdown_returns_them() {
    let setup = Setup {
        host: "shutdown_timeout = '200ms'",
        database: "pool_size = 4",
        migrated: true,
        ..Setup::default()
    };
    let mut app = setup.start().await;
    app.run(vec![enqueue([sql("select pg_sleep(25)")]); 10]).await.ok();
    app.db.comes_to("select count(*) from txhost.jobs where state = 'running'", &["2"]).await;
    app.run([insert(1)]).await.ok();
    assert_eq!(app.db.number("select count(*) from txhost.jobs where state = 'running'").await, 2);
    app.signal(Signal::SIGTERM);
    assert!(app.host.exit().await.success());
    assert_eq!(app.db.run("select state || attempts from txhost.jobs").await, ["waiting0"; 10]);
    assert_eq!(app.db.ids().await, [1]);
}

fn payload(steps: &[Value]) -> String {
    json!({ "steps": steps }).to_string()
}

#[tokio::test]
async fn a_job_has_the_tenant_that_enqueued_it_or_that_the_shell_names() {
    let app = App::migrated("schemas = ['tenant_*']").await;
    app.db
        .run(
            "create schema tenant_a; grant usage on schema tenant_a to public; \
             create table tenant_a.t (id int)",
        )
        .await;
    app.run([configure(json!({ "schema": "tenant_a" })), enqueue([insert(1)])]).await.ok();
    queue_empties(&app.db).await;
    app.project
        .succeeds(&["run", "script", "script", &payload(&[insert(2)]), "--tenant", "tenant_a"])
        .await;
    app.project.succeeds(&["run", "script", "script", &payload(&[insert(3)])]).await;
    app.project
        .fails(&["run", "script", "script", &payload(&[insert(4), op("fail")])], &["asked to fail"])
        .await;
    assert_eq!(
        (app.db.run("select id from tenant_a.t order by id").await, app.db.ids().await),
        (vec!["1".into(), "2".into()], vec![3])
    );
}

#[tokio::test]
async fn run_refuses_a_bad_tenant_payload_or_job() {
    let app = App::migrated("schemas = ['tenant_*']").await;
    app.project
        .fails(&["run", "script", "script", "{}", "--tenant", "txhost"], &["not granted"])
        .await;
    app.project.fails(&["run", "script", "script", "{"], &["not JSON"]).await;
    app.project.fails(&["run", "script", "mail"], &["`mail`", "script, tick"]).await;
}

#[tokio::test]
async fn no_job_stops_its_neighbours_by_its_size_or_its_error() {
    let db = Db::latin1().await;
    db.run("create table t (id int)").await;
    let component = "max_payload = '6MiB'\njob_attempts = 1";
    let mut project = project(&Setup { component, ..Setup::default() }.config(&db.url));
    project.set_owner(&db.url);
    project.succeeds(&["migrate", "script"]).await;
    // The first job is too large to claim. The second job's error quotes a character that the
    // database's encoding lacks.
    db.run(
        r#"select txhost.enqueue_job('script', 'script', repeat(' ', 30 << 20), 0, null),
            txhost.enqueue_job('script', 'script',
                '{"steps": [{"op": "execute", "sql": "select 1", "db": "\u20ac"}]}', 0, null)"#,
    )
    .await;
    let host = project.serve().await;
    let large = enqueue([bound("select length($1)", json!(["x".repeat(5 << 20)])), insert(1)]);
    host.run([large, enqueue([insert(2)])]).await.ok();
    db.comes_to("select state from txhost.jobs", &["dead"; 2]).await;
    assert_eq!(db.ids().await, [1, 2]);
    let listed = project.succeeds(&["jobs", "list", "script"]).await;
    assert!(listed.contains("max_payload") && listed.contains("20ac"), "{listed}");
}

#[tokio::test]
async fn an_outage_costs_no_living_host_its_jobs() {
    let mut server = Postgres::temporary().unwrap();
    let db = Db::on(&server).await;
    let setup =
        Setup { database: "job_workers = 1", component: "job_attempts = 1", ..Setup::default() };
    let mut project = project(&setup.config(&db.url));
    project.set_owner(&db.url);
    project.succeeds(&["migrate", "script"]).await;
    let hosts = [project.serve().await, project.serve().await];
    // The first job sleeps through the outage, and the second job loses its transaction.
    let jobs = [enqueue([sleep(9000), insert(1)]), enqueue([insert(2), sleep(3000)])];
    hosts[0].run(jobs).await.ok();
    db.reached("insert into t").await;
    db.comes_to("select count(distinct worker) from txhost.jobs", &["2"]).await;
    server.stop().unwrap();
    tokio::time::sleep(Duration::from_secs(6)).await;
    server.start().unwrap();
    let db = Db::connect(&db.url).await;
    queue_empties(&db).await;
    assert_eq!(db.ids().await, [1, 2]);
    assert!(hosts.iter().all(|host| !host.log().contains("took back")));
}
