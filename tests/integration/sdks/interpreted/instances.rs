//! What an instance starts with, and what a kept instance is left with.

use crate::support::*;

in_each_language! {
    Interpreted::checks:
    nothing_is_frozen_at_build_time,
}

in_each_language! {
    Interpreted::checks_in_one_instance:
    a_password_is_hashed,
    large_parameters_leave_no_memory_behind,
    a_response_may_be_larger_than_the_guests_memory,
    a_response_that_fails_halfway_rolls_back,
    loose_tasks_roll_back,
}

async fn nothing_is_frozen_at_build_time(app: &Interpreted) {
    let first = app.check("instance", Value::Null, 200, &[]).await.json;
    let second = app.check("instance", Value::Null, 200, &[]).await.json;
    assert!([0, 1, 3].iter().all(|at| first[at] != second[at]), "{first} and {second}");
    assert_eq!(first[2], "héllo");
    app.host.logged("printed by the guest").await;
}

async fn a_password_is_hashed(app: &Interpreted) {
    // The key is from RFC 6070.
    let key = "4b007901b765489abead49d926f721d065a429c1";
    assert_eq!(app.check("password", Value::Null, 200, &[]).await.json, key);
}

async fn large_parameters_leave_no_memory_behind(app: &Interpreted) {
    let sum = app.check("large-parameters", Value::Null, 200, &[]).await.json;
    assert_eq!(sum, 150 * ((2 << 20) + 255));
}

/// The body for the `stream` check, whose parts have 64 KiB each.
fn stream(parts: u32, fail: bool) -> Value {
    json!({ "parts": parts, "fail": fail })
}

async fn a_response_may_be_larger_than_the_guests_memory(app: &Interpreted) {
    assert_eq!(app.check("stream", stream(2400, false), 200, &[1]).await.text.len(), 150 << 20);
}

async fn a_response_that_fails_halfway_rolls_back(app: &Interpreted) {
    app.check("stream", stream(1, true), 500, &[]).await;
    assert!(app.host.try_send("POST", "/checks/stream", &stream(100, true)).await.is_err());
    assert!(app.db.ids().await.is_empty());
}

async fn loose_tasks_roll_back(app: &Interpreted) {
    app.check("tasks", json!("pending"), 500, &[]).await;
    app.host.logged("is still pending").await;
    app.check("tasks", json!("failed"), 500, &[]).await;
    app.host.logged("nobody awaits this").await;
    app.check("tasks", json!("beside-block"), 500, &[]).await;
    app.host.logged("session-busy").await;
    app.check("tasks", json!("awaited"), 204, &[1, 2, 3]).await;
}
