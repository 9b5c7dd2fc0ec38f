//! Joined futures, new contexts and detached sessions.

use std::collections::BTreeSet;

use futures_util::future::join_all;

use crate::support::*;

#[tokio::test]
async fn joined_futures_share_the_session() {
    let app = App::start().await;
    let id = sql("select pg_current_xact_id()::text");
    let reply = app.run([block("join", [id.clone(), with(id.clone(), "db", "main")]), id]).await;
    assert_eq!(reply.ok()[0]["results"], json!([reply.ok()[1], reply.ok()[1]]));
}

#[tokio::test]
async fn joined_futures_do_not_share_each_others_blocks() {
    let app = App::start().await;
    let failing =
        |first| block("savepoint", [insert(first), sleep(20), insert(first + 1), op("fail")]);
    let kept = block("savepoint", [insert(3), sleep(5), insert(4)]);
    app.leaves(
        [block("join", [failing(10), insert(1), with(queue(2), "db", "main"), kept, failing(20)])],
        200,
        &[1, 2, 3, 4],
    )
    .await;
}

#[tokio::test]
async fn a_new_context_ends_on_its_own() {
    let app = App::start().await;
    let reply = app
        .leaves(
            [insert(1), block("new-context", [insert(2), sql("select count(*) from t")])],
            200,
            &[1, 2],
        )
        .await;
    assert_eq!(reply.ok()[1]["results"][1]["rows"], json!([[1]]));
    app.leaves([insert(1), block("new-context", [insert(2)]), op("panic")], 500, &[2]).await;
    app.leaves([insert(1), block("new-context", [insert(2), insert(2)]), insert(2)], 200, &[1, 2])
        .await;
    app.leaves(
        [block("new-context", [insert(1), block("new-context", [insert(2)]), op("fail")])],
        200,
        &[2],
    )
    .await;
}

#[tokio::test]
async fn new_contexts_run_at_once_and_each_keeps_its_own_session() {
    let app = App::start().await;
    let context = |id: u64| {
        let backend = sql("select pg_backend_pid()");
        block(
            "new-context",
            [
                backend.clone(),
                sql("select pg_advisory_xact_lock_shared(1)"),
                sleep(20 - 5 * id),
                insert(id as i32),
                backend,
            ],
        )
    };
    // The lock is let go only once all three contexts are waiting for it.
    app.db.run("select pg_advisory_lock(1)").await;
    let release = async {
        eventually("three statements wait at once", async || {
            app.db.backends("wait_event = 'advisory'").await == 3
        })
        .await;
        app.db.run("select pg_advisory_unlock(1)").await;
    };
    let reply =
        tokio::join!(app.run([block("join", [context(1), context(2), context(3)])]), release).0;
    for entry in reply.ok()[0]["results"].as_array().unwrap() {
        assert_eq!(
            entry["results"][0]["rows"].as_array().unwrap(),
            entry["results"][4]["rows"].as_array().unwrap()
        );
    }
    assert_eq!(app.db.ids().await, [1, 2, 3]);
}

#[tokio::test]
async fn a_detached_session_commits_only_by_hand() {
    let app = App::start().await;
    app.leaves(
        [block("detached", [insert(1), op("commit"), insert(2)]), insert(2), insert(3)],
        200,
        &[1, 2, 3],
    )
    .await;
    app.leaves([block("detached", [insert(1)])], 200, &[]).await;
}

#[tokio::test]
async fn an_atomic_detached_session_commits_when_its_block_succeeds() {
    let app = App::start().await;
    let whole = |steps: &[Value]| with(block("detached", steps), "atomic", true);
    app.leaves(
        [insert(1), whole(&[insert(2)]), whole(&[insert(3), op("fail")]), op("panic")],
        500,
        &[2],
    )
    .await;
}

#[tokio::test]
async fn requests_that_each_need_a_second_connection_all_finish_within_the_pool() {
    for size in [2, 4] {
        let setup = Setup {
            database: &format!("pool_size = {size}\nacquire_timeout = '30s'"),
            component: "retries = 0",
            ..Setup::default()
        };
        let app = setup.start().await;
        let backend = sql("select pg_backend_pid()");
        let requests = (0..24).map(|id| {
            app.run([
                insert(id),
                backend.clone(),
                sleep(10),
                block("new-context", [insert(id + 100), backend.clone()]),
            ])
        });
        let replies = join_all(requests).await;
        let used = replies
            .iter()
            .flat_map(|reply| [&reply.ok()[1], &reply.ok()[3]["results"][1]])
            .map(Value::to_string);
        assert!(BTreeSet::from_iter(used).len() <= size);
        assert_eq!(app.db.ids().await.len(), 48);
    }
}

async fn app_with_three_sessions_and_two_connections() -> App {
    let setup = Setup {
        database: "pool_size = 2\nacquire_timeout = '1s'",
        component: "max_sessions = 3",
        ..Setup::default()
    };
    setup.start().await
}

/// `step` in each of `depth` contexts, one inside the other.
fn nested(step: Value, depth: usize) -> Value {
    (0..depth).fold(step.clone(), |inner, _| block("new-context", [step.clone(), inner]))
}

#[tokio::test]
async fn sessions_are_bounded_by_their_limit() {
    let app = app_with_three_sessions_and_two_connections().await;
    assert_error(
        &app.probe([op("state"), nested(op("state"), 3)]).await[1],
        "limit",
        "too-many-sessions",
    );
}

#[tokio::test]
async fn sessions_are_bounded_by_the_pool() {
    let app = app_with_three_sessions_and_two_connections().await;
    assert_error(
        &app.probe([sql("select 1"), nested(sql("select 1"), 2)]).await[1],
        "unavailable",
        "no-connection",
    );
    app.run(vec![nested(sql("select 1"), 2); 10]).await.ok();
}

#[tokio::test]
async fn requests_that_need_two_connections_of_two_pools_all_finish() {
    let db = Db::new().await;
    let (_project, host) = with_two_pools(&db, "pool_size = 3\nacquire_timeout = '20s'").await;
    let (read, again) = (sql("select 1"), block("new-context", [sql("select 1")]));
    let scripts = [
        vec![in_other(read.clone()), read.clone(), in_other(op("close")), sleep(50), again],
        vec![in_other(read.clone()), sleep(50), read.clone()],
        vec![read.clone(), sleep(50), in_other(read)],
    ];
    for mix in [&scripts[..1], &scripts[1..], &scripts] {
        let replies = join_all(mix.iter().cycle().take(12).map(|steps| host.run(steps))).await;
        replies.iter().for_each(|reply| _ = reply.ok());
    }
}
