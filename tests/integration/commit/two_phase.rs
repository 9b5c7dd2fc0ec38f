//! Commits that span databases, and what a crash leaves of them.

use std::time::{Duration, Instant};

use futures_util::future::join_all;
use nix::sys::signal::Signal;
use txhost::postgres::Postgres;

use crate::support::*;

const PREPARED: &str = "select count(*) from pg_prepared_xacts where database = current_database()";

/// Three databases. The first has txhost's tables, and the first two are behind relays.
struct Databases {
    dbs: [Db; 3],
    relays: [Relay; 2],
    project: Project,
    host: Host,
    _pooler: Option<PgBouncer>,
}

fn on(database: &str, step: Value) -> Value {
    with(step, "db", database)
}

fn in_both(id: i32) -> [Value; 2] {
    [insert(id), on("b", insert(id))]
}

impl Databases {
    async fn start(has_pooler: bool) -> Self {
        let dbs = [Db::new().await, Db::new().await, Db::new().await];
        let [main, mut b, c] =
            [dbs[0].unprivileged_url().await, dbs[1].unprivileged_url().await, dbs[2].url.clone()];
        let mut pooler = None;
        if has_pooler {
            let started = PgBouncer::start(&[(dbs[1].name.clone(), b.clone())], "").await;
            b = started.url(&b);
            pooler = Some(started);
        }
        let port = pooler.as_ref().map_or(shared_postgres().port(), |pooler| pooler.port);
        let relays = [
            Relay::start(shared_postgres().port(), Duration::ZERO).await,
            Relay::start(port, Duration::ZERO).await,
        ];
        let (main, b, source) = (relays[0].url(&main), relays[1].url(&b), script_source());
        let mut project = project(&format!(
            "[admin]\nlisten = '127.0.0.1:0'\n[database.main]\nmaster = {main:?}\n\
             [database.b]\nmaster = {b:?}\npooler = {has_pooler}\n[database.c]\nmaster = {c:?}\n\
             [component.script]\n{source}\ndatabases = ['main', 'b', 'c']\ntwo_phase = true\n\
             idempotency = true\nretries = 0"
        ));
        project.set_owner(&dbs[0].url);
        project.succeeds(&["migrate", "script"]).await;
        Self { host: project.serve().await, dbs, relays, project, _pooler: pooler }
    }

    /// Waits until nothing is prepared, and then empties the tables.
    async fn rows(&self) -> Vec<Vec<i32>> {
        let mut rows = Vec::new();
        for db in &self.dbs {
            db.comes_to(PREPARED, &["0"]).await;
            rows.push(db.ids().await);
            db.run("delete from t").await;
        }
        rows
    }

    async fn decisions(&self) -> i64 {
        self.dbs[0].number("select count(*) from txhost.decisions").await
    }

    /// Leaves a transaction prepared in the second database, with the decision to commit it.
    async fn lose_the_decisions_answer(&self, id: i32) {
        self.relays[0].cut(Cut::After, "COMMIT");
        self.host.run(in_both(id)).await.assert_problem(500, "commit-unknown");
    }
}

const NOTHING: [[i32; 0]; 3] = [[]; 3];

#[tokio::test]
async fn a_single_writer_commits_in_one_phase() {
    for has_pooler in [false, true] {
        let site = Databases::start(has_pooler).await;
        site.host.run([sql("select 1"), on("b", insert(1)), on("c", sql("select 1"))]).await.ok();
        assert_eq!((site.rows().await, site.decisions().await), (vec![vec![], vec![1], vec![]], 0));
    }
}

#[tokio::test]
async fn several_writers_commit_as_one() {
    for has_pooler in [false, true] {
        let site = Databases::start(has_pooler).await;
        let read_only = configure(json!({ "read_only": true }));
        let steps = [read_only, sql("select 1"), on("b", insert(2)), on("c", insert(2))];
        site.host.run(steps).await.ok();
        assert_eq!(site.dbs[1].ids().await, [2], "the row is there when the answer is");
        assert_eq!(
            (site.rows().await, site.decisions().await),
            (vec![vec![], vec![2], vec![2]], 1)
        );
    }
}

#[tokio::test]
async fn a_key_and_a_job_are_part_of_the_commit() {
    for has_pooler in [false, true] {
        let site = Databases::start(has_pooler).await;
        let keyed = site.host.with_header("idempotency-key", "k");
        let notify = on("c", sql("select pg_notify('a', 'b')"));
        let steps = [on("b", insert(3)), enqueue([insert(3), on("b", insert(4))]), notify];
        keyed.run(steps.clone()).await.ok();
        keyed.run(steps).await.ok();
        queue_empties(&site.dbs[0]).await;
        assert_eq!(site.rows().await, [vec![3], vec![3, 4], vec![]]);
    }
}

fn three() -> Vec<Value> {
    in_both(1).into_iter().chain([on("c", insert(1))]).collect()
}

#[tokio::test]
async fn a_failure_at_any_step_leaves_all_or_nothing() {
    for has_pooler in [false, true] {
        let site = Databases::start(has_pooler).await;
        // Each case is a relay, the place of its cut, the answer, and whether the writes stay.
        for (relay, when, text, code, stays) in [
            (0, Cut::Before, "txhost.decide", Some("commit-failed"), false),
            (1, Cut::Before, "PREPARE TRANSACTION", Some("commit-failed"), false),
            (1, Cut::After, "PREPARE TRANSACTION", Some("commit-failed"), false),
            (0, Cut::Before, "COMMIT", Some("commit-unknown"), false),
            (0, Cut::After, "COMMIT", Some("commit-unknown"), true),
            (1, Cut::Before, "COMMIT PREPARED", None, true),
            (1, Cut::After, "COMMIT PREPARED", None, true),
        ] {
            site.relays[relay].cut(when, text);
            let reply = site.host.run(three()).await;
            assert!(!site.relays[relay].is_armed(), "{text} was never sent");
            assert_eq!(reply.json["code"].as_str(), code, "{text}: {}", reply.text);
            assert_eq!(site.rows().await, vec![Vec::from_iter(stays.then_some(1)); 3], "{text}");
        }
    }
}

#[tokio::test]
async fn a_database_that_cannot_prepare_rolls_all_back() {
    for has_pooler in [false, true] {
        let site = Databases::start(has_pooler).await;
        let refused = three().into_iter().chain([on("b", sql("notify a"))]).collect::<Vec<_>>();
        assert_eq!(site.host.run(refused).await.json["code"], "commit-failed");
        site.host.logged("the database b could not prepare its commit").await;
        assert_eq!(site.rows().await, NOTHING);
    }
}

#[tokio::test]
async fn a_role_that_the_guest_has_set_does_not_keep_its_commit_from_finishing() {
    let site = Databases::start(false).await;
    let role = format!("{}_member", site.dbs[1].name);
    let login = site.host.probe([on("b", sql("select session_user::text"))]).await;
    let login = login[0]["rows"][0][0].as_str().unwrap();
    site.dbs[1]
        .run(&format!("create role {role}; grant {role} to {login}; grant all on t to {role}"))
        .await;
    site.host
        .run([on("b", sql(&format!("set role {role}"))), insert(1), on("b", insert(1))])
        .await
        .ok();
    assert_eq!(site.dbs[1].ids().await, [1]);
}

#[tokio::test]
async fn another_host_settles_what_is_left_and_touches_nothing_else() {
    let mut site = Databases::start(false).await;
    let [home, other, _] = &site.dbs;
    let foreign = [
        format!("someone:{}", other.name),
        format!("txhost:00000000-0000-0000-0000-000000000000:{}:0", uuid_of(other).await),
    ];
    for name in &foreign {
        other.run(&format!("begin; select txid_current(); prepare transaction '{name}'")).await;
    }

    home.run("alter function txhost.settle rename to switched_off").await;
    site.lose_the_decisions_answer(1).await;
    let admin = site.host.admin();
    eventually("the metric shows the transactions in doubt", async || {
        admin.get("/metrics").await.text.contains("txhost_prepared_in_doubt{database=\"b\"} 2")
    })
    .await;
    let status: Value = site.project.succeeds(&["status", "--json"]).await.parse().unwrap();
    assert_eq!(status["in_doubt"][0]["count"], 2);
    assert!(status["in_doubt"][0]["oldest_seconds"].as_f64().unwrap() >= 1.0);

    // However old a decision is, it stays while a prepared transaction needs it.
    site.host.signal(Signal::SIGKILL);
    home.run("update txhost.decisions set decided_at = now() - interval '1 day'").await;
    home.run(
        "insert into txhost.decisions values (gen_random_uuid(), true, '{gone}', '2000-01-01')",
    )
    .await;
    home.run("alter function txhost.switched_off rename to settle").await;
    site.host = site.project.serve().await;
    other.comes_to("select id from t", &["1"]).await;
    home.run("update txhost.decisions set decided_at = now() - interval '1 day'").await;
    home.comes_to("select databases::text from txhost.decisions", &["{gone}"]).await;
    assert_eq!(other.number(PREPARED).await, 2);
    for name in &foreign {
        other.run(&format!("rollback prepared '{name}'")).await;
    }
}

async fn uuid_of(db: &Db) -> String {
    db.run("select gen_random_uuid()").await.remove(0)
}

#[tokio::test]
async fn a_host_that_freezes_before_its_decision_is_overruled() {
    let site = Databases::start(false).await;
    let [home, other, _] = &site.dbs;
    // The relay holds the answer back for a while.
    site.relays[1].cut(Cut::After, "PREPARE TRANSACTION");
    let freezing = async {
        other.comes_to(PREPARED, &["1"]).await;
        site.host.signal(Signal::SIGSTOP);
        let frozen_at = Instant::now();
        let _second = site.project.serve().await;
        other.comes_to(PREPARED, &["0"]).await;
        assert!(
            frozen_at.elapsed() > Duration::from_secs(3),
            "the second host did not wait for the decision"
        );
        assert_eq!(home.run("select commits from txhost.decisions").await, ["f"]);
        site.host.signal(Signal::SIGCONT);
    };
    let (reply, ()) = tokio::join!(site.host.run(in_both(1)), freezing);
    assert_eq!(reply.json["code"], "commit-failed");
    assert_eq!(site.rows().await, NOTHING);
}

#[tokio::test]
async fn a_job_sees_both_halves_of_the_commit_before_it() {
    let site = Databases::start(false).await;
    site.dbs[0].run("alter function txhost.settle rename to switched_off").await;
    site.relays[0].cut(Cut::After, "COMMIT");
    let next = on("b", sql("insert into t select coalesce(max(id), 0) + 1 from t"));
    site.host
        .run([on("b", insert(5)), enqueue([next])])
        .await
        .assert_problem(500, "commit-unknown");
    site.dbs[1].reached("prepared_now").await;
    site.dbs[0].run("alter function txhost.switched_off rename to settle").await;
    site.dbs[1].comes_to("select id from t order by id", &["5", "6"]).await;
}

#[tokio::test]
async fn queued_writes_lock_the_databases_in_one_order() {
    let site = Databases::start(false).await;
    site.host.run(in_both(0)).await.ok();
    let add = queued("update t set id = id + 1");
    let requests = (0..40).map(|_| site.host.run([on("b", add.clone()), add.clone()]));
    for reply in join_all(requests).await {
        reply.ok();
    }
    assert_eq!(site.rows().await, [vec![40], vec![40], vec![]]);
}

#[tokio::test]
async fn a_copy_of_the_first_database_decides_nothing_of_the_originals() {
    let site = Databases::start(false).await;
    let (copy, id) = (Db::new().await, "select txhost.store_id()");
    let mut owner = project(&Setup::default().config(&copy.url));
    owner.set_owner(&copy.url);
    owner.succeeds(&["migrate", "script"]).await;
    let store = site.dbs[0].run("select store from txhost.format").await.remove(0);
    copy.run(&format!("update txhost.format set store = '{store}'")).await;
    assert_ne!(copy.run(id).await, site.dbs[0].run(id).await);
}

#[tokio::test]
async fn check_reports_a_server_that_cannot_prepare_enough() {
    let mut server = Postgres::temporary().unwrap();
    server.configure("max_prepared_transactions = 0").unwrap();
    server.stop().and_then(|()| server.start()).unwrap();
    let (home, other, source) = (Db::new().await, Db::on(&server).await, script_source());
    let mut project = project(&format!(
        "[database.main]\nmaster = {:?}\n[database.b]\nmaster = {:?}\n\
         [component.script]\n{source}\ndatabases = ['main', 'b']\ntwo_phase = true",
        home.url, other.url
    ));
    project
        .fails(&["check"], &["database b: max_prepared_transactions is 0", "txhost migrate"])
        .await;
    project.set_owner(&home.url);
    project.succeeds(&["migrate", "script"]).await;
    let host = project.serve().await;
    assert_eq!(host.run(in_both(1)).await.json["code"], "commit-failed");
    host.logged("prepared transactions are disabled").await;
    assert_eq!((home.ids().await, other.ids().await), (vec![], vec![]));
}
