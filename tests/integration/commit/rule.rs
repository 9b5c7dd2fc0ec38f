//! Each way out of a handler, and each error that the host answers for a commit.

use std::time::Duration;

use http_body_util::BodyExt;

use crate::support::*;

#[tokio::test]
async fn a_status_below_400_commits_and_any_other_rolls_back() {
    let app = App::start().await;
    for status in [200, 201, 204, 302, 399, 400, 404, 409, 500, 503] {
        let reply = app.post(json!({ "steps": [insert(status)], "status": status })).await;
        assert_eq!(i32::from(reply.status), status);
    }
    assert_eq!(app.db.ids().await, [200, 201, 204, 302, 399]);
}

#[tokio::test]
async fn a_panic_or_too_much_memory_rolls_back() {
    let app = App::with_component("memory = '32MiB'").await;
    for ending in [op("panic"), with(op("allocate"), "mib", 64)] {
        app.run([insert(1), ending]).await.assert_problem(500, "guest-failed");
    }
    app.run([insert(2), with(op("allocate"), "mib", 16)]).await.ok();
    assert_eq!(app.db.ids().await, [2]);
    app.logged("the script asked to panic").await;
    app.logged("memory limit").await;
}

#[tokio::test]
async fn the_deadline_ends_spinning_sleeping_and_slow_queries() {
    let app = App::with_component("timeout = '500ms'").await;
    let stubborn = "do $$ begin loop begin perform pg_sleep(600); \
        exception when query_canceled then null; end; end loop; end $$";
    for ending in [op("spin"), sleep(600_000), sql("select pg_sleep(600)"), sql(stubborn)] {
        app.run([insert(1), ending]).await.assert_problem(504, "timeout");
        assert_eq!(app.db.ids().await, NONE);
    }
}

#[tokio::test]
async fn a_client_that_leaves_rolls_back() {
    let app = App::with_component("timeout = '10min'").await;
    for (ending, last_seen) in [
        (op("spin"), "insert"),
        (sleep(600_000), "insert"),
        (sql("select pg_sleep(600)"), "pg_sleep"),
    ] {
        tokio::select! {
            reply = app.run([insert(1), ending]) => panic!("{reply:?}"),
            () = app.db.reached(last_seen) => {}
        }
        assert_eq!(app.db.ids().await, NONE);
    }
}

#[tokio::test]
async fn an_ignored_sql_error_cannot_end_in_success() {
    let app = App::start().await;
    for failing in [insert(1), sql("selec"), sql("select 1 / (random() * 0)::int")] {
        app.run([insert(1), failing]).await.assert_problem(500, "transaction-aborted");
    }
    assert_eq!(app.db.ids().await, NONE);
}

#[tokio::test]
async fn a_failed_commit_replaces_the_response() {
    let app = App::start().await;
    app.db.run(DEFERRED).await;
    let steps = [insert(1), sql("insert into d values (1), (1)")];
    let reply = app.post(json!({ "steps": steps, "headers": [["set-cookie", "a=b"]] })).await;
    reply.assert_problem(409, "commit-rejected");
    assert!(!reply.headers.contains_key("set-cookie"));
    app.db.run(&at_commit("raise 'the trigger says no'")).await;
    app.run([insert(1)]).await.assert_problem(500, "commit-failed");
    app.logged("the trigger says no").await;
    assert_eq!(app.db.ids().await, NONE);
}

#[tokio::test]
async fn a_connection_cut_around_commit_is_unknown_and_never_replayed() {
    let app = App::behind_relay("").await;
    for (id, when) in [(1, Cut::Before), (2, Cut::After)] {
        app.relay().cut(when, "COMMIT");
        app.run([insert(id)]).await.assert_problem(500, "commit-unknown");
    }
    app.run([insert(3)]).await.ok();
    assert_eq!(app.db.ids().await, [2, 3]);
}

#[tokio::test]
async fn a_commit_already_sent_outlives_the_deadline() {
    let app = App::with_component("timeout = '2s'").await;
    app.db.run(&at_commit("perform pg_sleep(2.5)")).await;
    app.run([insert(1)]).await.ok();
    assert_eq!(app.db.ids().await, [1]);
}

#[tokio::test]
async fn several_databases_check_constraints_first_and_admit_a_partial_commit() {
    let (first, second) = (Db::new().await, Db::new().await);
    second.run(DEFERRED).await;
    let relay = Relay::start(shared_postgres().port(), Duration::ZERO).await;
    let source = script_source();
    let project = project(&format!(
        "[database.first]\nmaster = {:?}\n[database.second]\nmaster = {:?}
         [component.both]\n{source}\ndatabases = ['first', 'second']
         [component.one]\n{source}\nroute = '/one'\ndatabases = ['second']",
        first.url,
        relay.url(&second.url),
    ));
    let host = project.serve().await;
    let in_second = |step| with(step, "db", "second");

    host.run([insert(1), in_second(insert(1))]).await.ok();
    host.run([insert(2), in_second(sql("insert into d values (1), (1)"))])
        .await
        .assert_problem(409, "commit-rejected");
    host.run([insert(3), in_second(insert(1))]).await.assert_problem(500, "transaction-aborted");
    relay.cut(Cut::Before, "COMMIT");
    host.run([insert(4), in_second(insert(4))]).await.assert_problem(500, "commit-partial");
    relay.cut(Cut::Before, "COMMIT");
    host.run([in_second(insert(5)), insert(5)]).await.assert_problem(500, "commit-unknown");

    let reply = host
        .send("POST", "/one", json!({ "steps": [insert(6), with(insert(6), "db", "first")] }))
        .await;
    assert_error(&reply.results()[1], "denied", "database-not-granted");
    assert_eq!((first.ids().await, second.ids().await), (vec![1, 4], vec![1, 6]));
}

#[tokio::test]
async fn a_stream_flows_early_and_breaks_if_its_commit_fails() {
    let app = App::start().await;
    app.db.run(DEFERRED).await;
    let long = 3 << 20;
    let length = (long + r#"{"results":[]}"#.len()).to_string();
    let shapes = [
        json!({ "pad": long }),
        json!({ "headers": [["content-type", "text/event-stream"]] }),
        json!({ "pad": long, "headers": [["content-length", length]] }),
    ];
    for (id, shape) in (1..).zip(shapes) {
        // The head must arrive while the handler still waits for this lock.
        app.db.run("begin; lock t").await;
        let response = app
            .open("POST", "/", with(shape.clone(), "after", [insert(id)]).to_string())
            .await
            .unwrap();
        app.db.run("commit").await;
        assert!(response.into_body().collect().await.is_ok());
        assert_eq!(app.db.number("select count(*) from t").await, i64::from(id));

        for ending in [sql("insert into d values (1), (1)"), op("panic"), op("fail")] {
            let script = with(shape.clone(), "after", [insert(0), ending]);
            assert!(app.try_send("POST", "/", &script).await.is_err(), "{shape}");
        }
    }
    let head = app
        .send("HEAD", "/", json!({ "pad": long, "after": [sql("insert into d values (1), (1)")] }))
        .await;
    assert_eq!(head.status, 409);
    assert_eq!(app.db.ids().await, [1, 2, 3]);
}

again_on_wasi_http! {
    a_status_below_400_commits_and_any_other_rolls_back,
    a_panic_or_too_much_memory_rolls_back,
    a_client_that_leaves_rolls_back,
    a_failed_commit_replaces_the_response,
    a_stream_flows_early_and_breaks_if_its_commit_fails,
}
