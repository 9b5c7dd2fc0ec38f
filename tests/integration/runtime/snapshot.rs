//! Instances that start from a snapshot, and the round trips that the benchmark rests on.

use std::collections::BTreeSet;

use crate::support::app::*;

#[tokio::test]
async fn instances_of_one_snapshot_have_their_own_hash_seeds() {
    let project =
        project(&format!("[component.bench]\nsource = {:?}", guest("tests/guests/bench")));
    let host = project.serve().await;
    let mut hashes = BTreeSet::new();
    for _ in 0..10 {
        hashes.insert(host.get("/seed").await.text.parse::<u64>().unwrap());
    }
    assert_eq!(hashes.len(), 10);
    assert!(!host.log().contains("no snapshot"), "{}", host.log());
}

#[tokio::test]
async fn a_router_that_reads_its_environment_is_built_in_each_instance() {
    let project = project(&format!(
        "[component.bare]\nsource = {:?}\nenv = {{ GREETING = 'hi' }}",
        guest("tests/guests/curious")
    ));
    let host = project.serve().await;
    assert_eq!(host.get("/").await.text, "hi");
    host.logged("no snapshot was taken").await;
}

#[tokio::test]
async fn the_benchmarks_requests_take_no_extra_round_trip() {
    let app = App::counting_round_trips().await;
    let read = || sql("select count(*) from t");
    for (steps, round_trips) in [
        (vec![], 0),
        (vec![read()], 2),
        (vec![configure(json!({ "autocommit": true })), read()], 1),
        (vec![insert(1), insert(2), read()], 4),
        (vec![queue(1), queue(2), read()], 2),
    ] {
        assert_eq!(app.round_trips(&steps).await, round_trips, "{steps:?}");
    }
}
