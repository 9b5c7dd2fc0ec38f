//! Jobs.

use crate::support::*;

in_each_language! {
    Interpreted::checks:
    jobs_follow_the_commit_rule,
    a_job_has_keys_and_can_be_discarded,
}

async fn jobs_follow_the_commit_rule(app: &Interpreted) {
    let Interpreted { host, db, .. } = app;
    // The job writes its id plus its attempt, and fails the first time.
    for (id, delay, status) in [(10, 0, 400), (20, 3_600_000, 200), (30, 0, 200)] {
        let job = json!({ "id": id, "delay": delay, "status": status });
        assert_eq!(host.send("POST", "/checks/enqueue", job).await.status, status);
    }
    eventually("the job has run again", async || !db.run("select id from t").await.is_empty())
        .await;
    assert_eq!(db.run("select id from t").await, ["32"]);
}

async fn a_job_has_keys_and_can_be_discarded(app: &Interpreted) {
    let Interpreted { host, db, .. } = app;
    assert_eq!(host.send("POST", "/checks/keys", Value::Null).await.json, json!([true, false]));
    let keyed = "select unique_key || serial_key from txhost.jobs where unique_key is not null";
    assert_eq!(db.run(keyed).await, ["aline"]);
}
