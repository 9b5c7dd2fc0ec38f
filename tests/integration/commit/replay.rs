//! An invocation runs again after a passing fault, unless something has escaped.

use futures_util::future::join_all;

use crate::support::*;

/// `flaky(n, code)` fails the first n calls. No rollback undoes the sequence that counts the calls.
const FLAKY: &str = "create sequence calls;
    create function flaky(failures int, code text) returns void language plpgsql as $$ begin
        if nextval('calls') <= failures then raise 'flaky' using errcode = code; end if;
    end $$";

fn flaky(failures: u32) -> Value {
    sql(&format!("select flaky({failures}, '40001')"))
}

fn end_autocommit() -> Value {
    configure(json!({ "autocommit": false }))
}

async fn take_calls(db: &Db) -> i64 {
    db.number("select nextval('calls') - 1; alter sequence calls restart").await
}

async fn flaky_app(component: &str) -> App {
    let app = App::with_component(component).await;
    app.db.run(FLAKY).await;
    app
}

#[tokio::test]
async fn serializable_increments_all_succeed_with_no_retry_code() {
    let app = App::with_component("retries = 1000").await;
    app.db.run("insert into t values (0)").await;
    let steps = [
        configure(json!({ "isolation": "serializable" })),
        sql("select id from t"),
        sql("update t set id = id + 1"),
    ];
    join_all((0..16).map(async |_| {
        for _ in 0..10 {
            app.run(&steps).await.ok();
        }
    }))
    .await;
    assert_eq!(app.db.ids().await, [160]);
}

#[tokio::test]
async fn a_conflict_is_replayed_whatever_the_guest_made_of_it() {
    let app = flaky_app("retries = 3").await;
    for steps in [
        vec![insert(1), flaky(3)],
        vec![insert(1), sql("select flaky(3, '40P01')")],
        vec![insert(1), with(flaky(3), "op", "queue")],
        vec![atomic("commit", [insert(1), flaky(3)])],
        vec![block("savepoint", [insert(1), flaky(3)])],
        vec![block("new-context", [insert(1), flaky(3)])],
    ] {
        app.leaves(&steps, 200, &[1]).await.ok();
        assert_eq!(take_calls(&app.db).await, 4, "{steps:?}");
    }
    assert_eq!(app.probe([flaky(2)]).await[0]["affected"], 1);
    assert_eq!(take_calls(&app.db).await, 3);
}

#[tokio::test]
async fn a_conflict_that_outlasts_the_retries_gets_409() {
    let app = flaky_app("retries = 3").await;
    for status in [200, 500] {
        let reply = app.post(json!({ "steps": [insert(1), flaky(9)], "status": status })).await;
        reply.assert_problem(409, "commit-rejected");
        assert_eq!((take_calls(&app.db).await, app.db.ids().await), (4, vec![]));
    }
}

#[tokio::test]
async fn an_error_that_is_no_conflict_is_not_replayed() {
    let app = flaky_app("retries = 3").await;
    app.run([sql("select flaky(9, '23505')")]).await.assert_problem(500, "transaction-aborted");
    assert_eq!(take_calls(&app.db).await, 1);
}

#[tokio::test]
async fn a_conflict_at_the_commit_is_replayed() {
    let app = flaky_app("retries = 3").await;
    app.db.run(&at_commit("perform flaky(2, '40001')")).await;
    app.leaves([insert(1)], 200, &[1]).await;
    app.logged("attempts=3").await;
}

#[tokio::test]
async fn a_deadlock_is_replayed() {
    let app = App::start().await;
    let lock = |id| sql(&format!("select pg_advisory_xact_lock({id})"));
    let (first, second) = tokio::join!(
        app.run([insert(1), lock(1), sleep(300), lock(2)]),
        app.run([insert(2), lock(2), sleep(300), lock(1)])
    );
    assert_eq!((first.ok().len(), second.ok().len(), app.db.ids().await), (4, 4, vec![1, 2]));
}

#[tokio::test]
async fn a_stale_plan_is_replayed() {
    let app = App::start().await;
    let steps = [sql("delete from t"), insert(3), sql("select * from t")];
    app.run(&steps).await.ok();
    app.db.run("alter table t add note text").await;
    assert_eq!(app.leaves(&steps, 200, &[3]).await.ok()[2]["rows"], json!([[3, null]]));
}

#[tokio::test]
async fn a_lost_connection_is_replayed_unless_its_commit_was_sent() {
    let app = App::behind_relay("").await;
    for when in [Cut::Before, Cut::After] {
        app.relay().cut(when, "'second'");
        app.leaves([insert(4), sql(&format!("select 'second', {}", when as u8))], 200, &[4])
            .await
            .ok();
    }
    app.relay().cut(Cut::After, "COMMIT");
    app.leaves([insert(5)], 500, &[5]).await.assert_problem(500, "commit-unknown");
}

#[tokio::test]
async fn nothing_is_replayed_after_an_escape() {
    let callee = App::start().await;
    let url = format!("http://{}", callee.address);
    let app = flaky_app(&format!("allow_http = [{url:?}]")).await;
    for (escape, ids) in [
        (vec![insert(1), op("commit")], &[1][..]),
        (vec![queue(1), op("commit")], &[1]),
        (vec![atomic("commit", [insert(1)])], &[1]),
        (vec![block("new-context", [insert(1)])], &[1]),
        (vec![with(block("detached", [insert(1)]), "atomic", true)], &[1]),
        (vec![block("detached", [insert(1), op("commit")])], &[1]),
        (vec![autocommit(), insert(1), end_autocommit()], &[1]),
        (vec![fetch(&url)], &[]),
    ] {
        let steps = [escape, vec![insert(2), flaky(1)]].concat();
        app.leaves(&steps, 500, ids).await.assert_problem(500, "transaction-aborted");
        assert_eq!(take_calls(&app.db).await, 1, "{steps:?}");
    }
}

#[tokio::test]
async fn nothing_is_replayed_once_the_response_flows() {
    let app = flaky_app("").await;
    let streamed = json!({
        "headers": [["content-type", "text/event-stream"]],
        "after": [sleep(100), insert(1), flaky(1)],
    });
    assert!(app.try_send("POST", "/", &streamed).await.is_err());
    assert_eq!((app.db.ids().await, take_calls(&app.db).await), (vec![], 1));
}

#[tokio::test]
async fn what_was_rolled_back_refused_or_only_read_has_not_escaped() {
    let app = flaky_app("").await;
    for harmless in [
        vec![insert(1), op("rollback")],
        vec![block("detached", [insert(1)])],
        vec![block("new-context", [sql("select 1")])],
        vec![autocommit(), sql("select 1"), end_autocommit()],
        vec![fetch(&format!("http://{}", app.address))],
    ] {
        app.leaves([harmless, vec![insert(2), flaky(1)]].concat(), 200, &[2]).await;
        assert_eq!(take_calls(&app.db).await, 2);
    }
}

#[tokio::test]
async fn replays_end_at_the_deadline() {
    let app = flaky_app("retries = 10000\ntimeout = '500ms'").await;
    app.leaves([insert(1), flaky(1_000_000)], 504, &NONE).await;
}
