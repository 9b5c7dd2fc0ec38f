//! Results that are read in batches.

use crate::support::*;

const TEN: &str = "select generate_series(1, 10)";

#[tokio::test]
async fn a_stream_is_read_in_batches_with_other_statements_in_between() {
    let app = App::with_component("max_result = '64KiB'").await;
    let next_id = sql("insert into t select count(*) + 1 from t");
    let reply = app
        .leaves(
            [stream(TEN, 4, [next_id.clone(), stream("select 'a', 'b'", 1, NONE)])],
            200,
            &[1, 2, 3],
        )
        .await;
    assert_eq!(reply.ok()[0]["count"], 10);
    assert_eq!(app.leaves([stream(TEN, 5, [next_id])], 200, &[1, 2]).await.ok()[0]["count"], 10);
}

#[tokio::test]
async fn a_stream_may_be_larger_than_max_result() {
    let app = App::with_component("max_result = '64KiB'").await;
    assert_eq!(
        app.run([stream("select generate_series(1, 50000)", 1000, NONE)]).await.ok()[0]["count"],
        50_000
    );
}

#[tokio::test]
async fn a_dropped_stream_is_closed_and_the_transaction_goes_on() {
    let app = App::with_component("max_streams = 2").await;
    let endless = with(stream("select generate_series(1, 100000000000)", 3, NONE), "take", 5);
    let cursors = sql("select count(*) from pg_cursors where name <> ''");
    let reply = app
        .leaves([insert(1), endless.clone(), endless.clone(), endless, cursors], 200, &[1])
        .await;
    assert_eq!((&reply.ok()[3]["count"], reply.cell()), (&json!(5), json!(0)));
}

#[tokio::test]
async fn open_streams_are_bounded() {
    let app = App::with_component("max_streams = 2").await;
    let three_deep = stream(TEN, 9, [stream(TEN, 9, [stream(TEN, 9, NONE)])]);
    assert_error(&app.probe([three_deep]).await[0], "limit", "too-many-streams");
}

#[tokio::test]
async fn a_stream_ends_with_its_transaction_but_not_with_a_savepoint() {
    let app = App::start().await;
    for ending in ["commit", "rollback", "close"] {
        assert_error(
            &app.leaves([stream(TEN, 4, [op(ending)]), insert(1)], 200, &[1]).await.results()[0],
            "invalid",
            "stream-ended",
        );
    }
    let survives = stream(TEN, 4, [block("join", [block("savepoint", [insert(1), insert(1)])])]);
    assert_eq!(app.leaves([survives], 200, &[]).await.ok()[0]["count"], 10);
}

#[tokio::test]
async fn a_stream_fails_with_its_query() {
    let app = App::start().await;
    app.leaves([insert(1), stream("select 1 / (7 - generate_series(1, 10))", 4, NONE)], 500, &[])
        .await;
    assert_eq!(app.probe([stream("select nope", 4, NONE)]).await[0]["error"]["position"], 8);
}

#[tokio::test]
async fn transaction_control_and_empty_batches_are_no_streams() {
    let app = App::start().await;
    assert_error(
        &app.probe([stream("commit", 4, NONE)]).await[0],
        "invalid",
        "transaction-control",
    );
    assert_error(&app.probe([stream(TEN, 0, NONE)]).await[0], "invalid", "bad-option");
}
