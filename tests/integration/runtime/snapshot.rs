//! Instances that start from a snapshot.

use std::collections::BTreeSet;

use crate::support::*;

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
