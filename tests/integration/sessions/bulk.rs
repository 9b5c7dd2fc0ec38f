//! Queued writes, many parameter sets, and COPY.

use crate::support::*;

fn into_t(data: &[&str]) -> Value {
    copy("copy t from stdin", data)
}

#[tokio::test]
async fn queued_writes_go_in_order_with_the_next_statement_or_the_commit() {
    let app = App::start().await;
    let reply = app
        .leaves(
            [queue(1), queued("update t set id = id + 1"), sql("select max(id) from t"), queue(1)],
            200,
            &[1, 2],
        )
        .await;
    assert_eq!(reply.ok()[2]["rows"], json!([[2]]));
    app.leaves(
        [
            queued("create temp table s (id int)"),
            queued("insert into s values (7)"),
            queued("insert into t table s"),
        ],
        200,
        &[7],
    )
    .await;
}

#[tokio::test]
async fn a_rollback_drops_only_the_queued_writes_that_it_covers() {
    let app = App::start().await;
    app.leaves(
        [queue(1), op("rollback"), queue(2), block("savepoint", [queue(3), op("fail")])],
        200,
        &[2],
    )
    .await;
    app.leaves([queue(1), block("savepoint", [queue(1)]), queue(2)], 200, &[1, 2]).await;
}

#[tokio::test]
async fn a_failed_queued_write_never_ends_in_success() {
    let app = App::with_component("max_queued = '4KiB'\nmax_sql = '1KiB'").await;
    let failures = [
        insert(1),
        sql("insert into nowhere values (1)"),
        sql("commit"),
        sql("insert into t values ($1)"),
        bound("insert into t values ($1)", json!([true])),
        bound("insert into t values ($1)", json!([[[1], [2, 3]]])),
        bound("insert into t values (length($1))", json!(["x".repeat(5000)])),
        sql(&format!("insert into t values (2) -- {}", "x".repeat(2000))),
    ];
    for failure in failures.map(|step| with(step, "op", "queue")) {
        for autocommit in [false, true] {
            for next in [
                sleep(0),
                op("flush"),
                op("commit"),
                insert(3),
                block("savepoint", [insert(3)]),
                atomic("commit", [insert(3)]),
                atomic("append", [insert(3)]),
            ] {
                let steps = [
                    configure(json!({ "autocommit": autocommit })),
                    queue(1),
                    failure.clone(),
                    next.clone(),
                    op("commit"),
                ];
                assert!(
                    app.run(&steps[..4]).await.status >= 400 && app.run(&steps).await.status >= 400,
                    "{steps:?}"
                );
                if next["op"] != "sleep" {
                    assert_eq!(
                        app.probe(&steps).await[3]["error"]["queued_sql"],
                        failure["sql"],
                        "{steps:?}"
                    );
                }
            }
        }
    }
    app.run([queue(1), queue(1)]).await.assert_problem(409, "commit-rejected");
    app.run([insert(1), with(queue(2), "db", "absent")]).await.assert_problem(500, "guest-failed");
    assert_eq!(app.db.ids().await, NONE);
}

#[tokio::test]
async fn the_deadline_stops_a_queued_write_that_travels_with_the_commit() {
    let app = App::with_component("timeout = '700ms'").await;
    app.leaves([queue(1), queued("select pg_sleep(600)")], 504, &[]).await;
}

#[tokio::test]
async fn many_parameter_sets_run_all_or_not_at_all() {
    let app = App::start().await;
    assert_eq!(
        app.leaves([many([3, 1]), many([])], 200, &[1, 3]).await.ok()[0],
        json!({ "affected": 2, "rows": [[3], [1]] })
    );
    app.leaves([many([1, 2, 1])], 500, &[]).await;
    let reply = app.leaves([many([1, 1 << 40]), insert(2)], 200, &[2]).await;
    assert!(reply.text.contains("parameter set 2"), "{}", reply.text);
    app.leaves([autocommit(), many([1, 2, 1])], 200, &[]).await;
}

#[tokio::test]
async fn copy_is_part_of_the_transaction() {
    let app = App::start().await;
    assert_eq!(
        app.leaves(
            [queue(1), block("join", [into_t(&["2\n3", "0\n"]), insert(4)])],
            200,
            &[1, 2, 4, 30]
        )
        .await
        .ok()[1]["results"][0]["affected"],
        2
    );
    app.leaves([into_t(&["1\n"]), op("panic")], 500, &[]).await;
    app.leaves([insert(1), into_t(&["2\nx\n"])], 500, &[]).await;
}

#[tokio::test]
async fn a_savepoint_undoes_a_failed_copy() {
    let app = App::start().await;
    app.leaves([insert(1), block("savepoint", [into_t(&["2\n1\n"])]), insert(3)], 200, &[1, 3])
        .await;
}

#[tokio::test]
async fn under_autocommit_each_copy_commits_or_fails_alone() {
    let app = App::start().await;
    app.leaves([autocommit(), into_t(&["x\n"]), into_t(&["1\n"]), op("panic")], 500, &[1]).await;
}

#[tokio::test]
async fn a_session_goes_on_after_rolling_back_a_copy_that_never_started() {
    let app = App::start().await;
    let reply = app
        .leaves(
            [insert(1), copy("copy nowhere from stdin", &[]), op("rollback"), insert(2)],
            200,
            &[2],
        )
        .await;
    assert_eq!(reply.results()[1]["error"]["sqlstate"], "42P01");
}

#[tokio::test]
async fn copy_refuses_any_other_statement() {
    let app = App::start().await;
    assert_error(&app.probe([copy("commit", &[])]).await[0], "invalid", "bad-sql");
}
