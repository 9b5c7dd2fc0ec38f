//! Under autocommit, too, every answer matches the data.

use crate::support::*;

#[tokio::test]
async fn under_autocommit_only_a_rollback_drops_a_queued_write() {
    let app = App::start().await;
    for next in [op("close"), op("invalidate"), atomic("rollback", NONE), atomic("raise", NONE)] {
        app.leaves([autocommit(), queue(1), next], 200, &[1]).await.ok();
    }
    app.leaves([autocommit(), queue(1), op("rollback")], 200, &[]).await.ok();
}

#[tokio::test]
async fn under_autocommit_a_queued_write_outlives_the_next_statements_error() {
    let app = App::migrated("").await;
    let job = with(enqueue([insert(9)]), "delay_ms", 600_000);
    app.leaves([autocommit(), queue(1), job, sql("select 1 / 0")], 200, &[1]).await;
    assert_eq!(app.db.number("select count(*) from txhost.jobs").await, 1);
}

#[tokio::test]
async fn under_autocommit_a_queued_write_that_cannot_commit_fails_the_request() {
    let app = App::start().await;
    app.db.run(DEFERRED).await;
    let deferred = queued("insert into d values (1), (1)");
    for next in [insert(2), op("commit")] {
        app.leaves([autocommit(), queue(1), deferred.clone(), next], 500, &[])
            .await
            .assert_problem(500, "transaction-aborted");
    }
}

/// `twice(n)` writes the setting `app.id`, commits, and then writes `1 / n`.
const TWICE: &str = "create schema tenant_a; create table tenant_a.t (id int);
    create procedure twice(n int) language plpgsql as $$ begin
        insert into t values (current_setting('app.id')::int); commit;
        insert into t values (1 / n);
    end $$";

fn call(n: i32) -> Value {
    bound("call public.twice($1)", json!([n]))
}

#[tokio::test]
async fn under_autocommit_a_procedure_commits_with_the_sessions_options() {
    let app = App::with_component("schemas = ['tenant_*']").await;
    app.db.run(TWICE).await;
    let options = json!({
        "autocommit": true,
        "schema": "tenant_a",
        "statement_timeout_ms": 60_000,
        "settings": { "app.id": 7 },
    });
    let results = app.probe([configure(options), call(1), sql("vacuum t"), call(0)]).await;
    assert!(results[1]["error"].is_null() && results[2]["error"].is_null(), "{results:?}");
    assert!(
        results[3]["error"]["message"].as_str().unwrap().contains("committed some of its work")
    );
    assert_eq!(app.db.run("table tenant_a.t").await, ["7", "1", "7"]);
    assert_eq!(app.db.ids().await, NONE);
}

#[tokio::test]
async fn under_autocommit_a_procedure_does_not_run_in_an_absent_schema() {
    let app = App::with_component("schemas = ['tenant_*']").await;
    app.db.run(TWICE).await;
    let absent =
        configure(json!({ "autocommit": true, "schema": "tenant_b", "settings": { "app.id": 7 } }));
    assert_error(&app.probe([absent, call(1)]).await[1], "invalid", "schema-not-found");
    assert_eq!(app.db.ids().await, NONE);
}

#[tokio::test]
async fn an_error_after_a_commit_says_that_the_write_stays() {
    let app = App::with_component("max_result = '4KiB'").await;
    let large = sql("insert into t values (1) returning repeat('x', 10000)");
    let error = &app.leaves([autocommit(), large], 200, &[1]).await.results()[1]["error"].clone();
    assert!(
        error["message"].as_str().unwrap().starts_with("the statement was committed"),
        "{error}"
    );
    let endless =
        &app.probe([autocommit(), sql("select generate_series(1, 10000000000)")]).await[1];
    assert_error(endless, "limit", "result-too-large");
    assert!(!endless.to_string().contains("committed"), "{endless}");
}
