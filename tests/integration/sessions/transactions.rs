//! Transaction control, blocks and state.

use std::collections::BTreeSet;

use crate::support::*;

#[tokio::test]
async fn commit_rollback_and_close_end_the_transaction_now() {
    let app = App::start().await;
    app.leaves([op("commit"), op("rollback"), op("close"), op("flush")], 200, &[]).await.ok();
    app.leaves([insert(1), op("commit"), insert(2), op("panic")], 500, &[1]).await;
    app.leaves([insert(1), insert(1), op("rollback"), insert(2)], 200, &[2]).await;
    app.leaves([insert(1), op("close"), insert(2), op("invalidate"), insert(3)], 200, &[3]).await;
    let reply = app.leaves([insert(1), insert(1), op("commit"), insert(2)], 200, &[2]).await;
    assert_error(&reply.results()[2], "database", "transaction-aborted");
}

#[tokio::test]
async fn close_frees_the_connection_and_invalidate_drops_it() {
    let app = App::with_database("pool_size = 1").await;
    let backend = sql("select pg_backend_pid()");
    let elsewhere = block("new-context", [backend.clone()]);
    let reply = app
        .run([backend.clone(), op("close"), elsewhere, backend.clone(), op("invalidate"), backend])
        .await;
    let results = reply.ok();
    assert!(
        results[0] == results[2]["results"][0]
            && results[0] == results[3]
            && results[0] != results[5],
        "{results:?}"
    );
}

#[tokio::test]
async fn atomic_blocks_in_their_four_modes() {
    let app = App::start().await;
    for (mode, after_ok, after_err) in [
        ("commit", &[1, 2][..], &[1, 3][..]),
        ("rollback", &[2], &[3]),
        ("append", &[1, 2], &[3]),
        ("raise", &[], &[1, 3]),
    ] {
        app.leaves([insert(1), atomic(mode, [insert(2)]), insert(3), op("panic")], 500, after_ok)
            .await;
        app.leaves([insert(1), atomic(mode, [insert(2), op("fail")]), insert(3)], 200, after_err)
            .await;
        app.leaves([atomic(mode, [insert(2)]), op("panic")], 500, &[2]).await;
    }
    assert_error(
        &app.probe([queue(1), atomic("raise", [insert(2)])]).await[1],
        "invalid",
        "transaction-open",
    );
}

#[tokio::test]
async fn an_atomic_block_whose_commit_fails_gives_the_error() {
    let app = App::start().await;
    app.db.run(DEFERRED).await;
    let reply = app
        .leaves(
            [block("atomic", [insert(1), sql("insert into d values (1), (1)")]), insert(2)],
            200,
            &[2],
        )
        .await;
    assert_eq!(reply.results()[0]["error"]["sqlstate"], "23505");
}

#[tokio::test]
async fn savepoints_nest_and_undo_only_their_own_work() {
    let app = App::start().await;
    let failing = block("savepoint", [insert(3), block("savepoint", [insert(4)]), insert(1)]);
    app.leaves(
        [
            insert(1),
            block("savepoint", [insert(2), block("join", [failing]), insert(5)]),
            insert(6),
        ],
        200,
        &[1, 2, 5, 6],
    )
    .await;
}

#[tokio::test]
async fn a_savepoint_that_swallows_an_error_fails() {
    let app = App::start().await;
    let swallowing = block("savepoint", [insert(2), block("join", [insert(2)])]);
    assert_error(
        &app.leaves([insert(1), swallowing], 200, &[1]).await.results()[1],
        "database",
        "transaction-aborted",
    );
}

#[tokio::test]
async fn a_savepoint_undoes_only_what_follows_a_commit_inside_it() {
    let app = App::start().await;
    app.leaves(
        [insert(1), block("savepoint", [insert(2), op("commit"), insert(3), op("fail")])],
        200,
        &[1, 2],
    )
    .await;
}

#[tokio::test]
async fn savepoints_are_bounded() {
    let app = App::with_component("max_savepoints = 20").await;
    let nested =
        |depth| (1..=depth).fold(insert(0), |inner, id| block("savepoint", [insert(id), inner]));
    app.leaves([nested(20)], 200, &Vec::from_iter(0..=20)).await;
    assert_error(
        &app.leaves([nested(21)], 200, &[]).await.results()[0],
        "limit",
        "too-many-savepoints",
    );
}

#[tokio::test]
async fn a_future_dropped_at_any_poll_is_all_or_nothing() {
    let app = App::start().await;
    let work = [insert(2), queue(3), block("savepoint", [insert(4)]), insert(5)];
    for wrapper in [
        block("savepoint", &work),
        block("atomic", &work),
        block("new-context", &work),
        with(block("detached", &work), "atomic", true),
    ] {
        let mut outcomes = BTreeSet::new();
        for polls in 1..=10 {
            app.run([insert(1), with(block("drop", [&wrapper]), "after_polls", polls), insert(6)])
                .await
                .ok();
            outcomes.insert(app.db.ids().await);
            app.db.run("delete from t").await;
        }
        assert_eq!(Vec::from_iter(outcomes), [vec![1, 2, 3, 4, 5, 6], vec![1, 6]], "{wrapper}");
    }
}

#[tokio::test]
async fn a_copy_dropped_halfway_fails_the_request() {
    let app = App::start().await;
    let copy = copy("copy t from stdin", &["2\n"]);
    app.leaves([insert(1), with(block("drop", [copy]), "after_polls", 2)], 500, &[]).await;
}

#[tokio::test]
async fn the_state_follows_the_session() {
    let app = App::start().await;
    let state = || op("state");
    let results = app
        .probe([
            state(),
            configure(json!({ "isolation": "repeatable-read" })),
            queue(1),
            state(),
            block("savepoint", [insert(2), state()]),
            insert(2),
            state(),
            op("rollback"),
            state(),
        ])
        .await;
    let expect = |in_transaction, failed, in_savepoint, statements| {
        json!({
            "in_transaction": in_transaction,
            "failed": failed,
            "in_savepoint": in_savepoint,
            "isolation": "repeatable-read",
            "statements": statements,
        })
    };
    assert_eq!(results[0], with(expect(false, false, false, 0), "isolation", ()));
    assert_eq!(results[3], expect(true, false, false, 0));
    assert_eq!(results[4]["results"][1], expect(true, false, true, 2));
    assert_eq!(results[6], expect(true, true, false, 3));
    assert_eq!(results[8], expect(false, false, false, 3));
}
