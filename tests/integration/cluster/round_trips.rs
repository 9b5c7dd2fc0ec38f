//! How many round trips a request takes.

use crate::support::*;

#[tokio::test]
async fn n_statements_take_n_plus_one_round_trips() {
    let app = App::counting_round_trips().await;
    assert_eq!(app.round_trips(&[]).await, 0);
    assert_eq!(app.round_trips(&[insert(1)]).await, 2);
    assert_eq!(app.round_trips(&[insert(1), insert(2), sql("select 1")]).await, 4);
    assert_eq!(
        app.round_trips(&[sql("select pg_advisory_lock(1)")]).await,
        2,
        "the reset travels with COMMIT"
    );
}

#[tokio::test]
async fn the_benchmarks_requests_take_no_extra_round_trip() {
    let app = App::counting_round_trips().await;
    let read = || sql("select count(*) from t");
    for (steps, round_trips) in [
        (vec![], 0),
        (vec![read()], 1),
        (vec![autocommit(), read()], 1),
        (vec![insert(1), insert(2), read()], 4),
        (vec![queue(1), queue(2), read()], 2),
    ] {
        assert_eq!(app.round_trips(&steps).await, round_trips, "{steps:?}");
    }
}

#[tokio::test]
async fn queues_savepoints_and_parameter_sets_save_round_trips() {
    let app = App::counting_round_trips().await;
    assert_eq!(app.round_trips(&[queue(1), queue(2)]).await, 1);
    assert_eq!(app.round_trips(&[queue(1), queue(2), sql("select 1")]).await, 2);
    assert_eq!(app.round_trips(&[block("savepoint", [insert(1)]), insert(2)]).await, 3);
    assert_eq!(
        app.round_trips(&[many(0..1000)]).await,
        2,
        "one for the inserts and one for COMMIT"
    );
}
