//! The admin listener: metrics and readiness.

use std::time::Duration;

use crate::support::*;

/// The sum of the samples whose line has every one of `parts`.
fn sum(page: &str, parts: &[&str]) -> f64 {
    let lines: Vec<_> = page
        .lines()
        .filter(|line| !line.starts_with('#') && parts.iter().all(|part| line.contains(part)))
        .collect();
    assert!(!lines.is_empty(), "no {parts:?} in {page}");
    lines.iter().map(|line| line.rsplit(' ').next().unwrap().parse::<f64>().unwrap()).sum()
}

#[tokio::test]
async fn metrics_count_what_happened_and_pass_promtool() {
    let component = format!("job_attempts = 1\nretries = 2\n{ADMIN}");
    let app = Setup {
        component: &component,
        database: "pool_size = 1",
        migrated: true,
        ..Setup::default()
    }
    .start()
    .await;
    let admin = app.admin();
    let first = admin.get("/metrics").await.text;
    for name in [
        "requests",
        "job_runs",
        "commits",
        "rollbacks",
        "commits_in_doubt",
        "replays",
        "statements",
    ] {
        assert_eq!(sum(&first, &[&format!("txhost_{name}_total{{")]), 0.0);
    }
    tokio::join!(app.run([insert(1), sleep(300)]), app.run([insert(2), sleep(300)]));
    app.send("POST", "/unbounded", json!({ "status": 404 })).await;
    app.run([op("panic")]).await;
    app.run([sql("do $$ begin raise serialization_failure; end $$")]).await;
    app.run([enqueue([op("fail")])]).await.ok();
    app.db.comes_to("select state from txhost.jobs", &["dead"]).await;

    let page = admin.get("/metrics").await.text;
    for (parts, expected) in [
        (&["txhost_requests_total", r#"component="script""#][..], 6.0),
        (&["txhost_requests_total", r#"status="200""#], 3.0),
        (&["txhost_commits_total"], 3.0),
        (&["txhost_rollbacks_total", r#"reason="status""#], 1.0),
        (&["txhost_rollbacks_total", r#"reason="guest-failed""#], 1.0),
        (&["txhost_rollbacks_total", r#"reason="commit-rejected""#], 1.0),
        (&["txhost_replays_total"], 2.0),
        (&["txhost_invocation_duration_seconds_count"], 7.0),
        (&["txhost_job_runs_total", "rolled-back"], 1.0),
        (&["txhost_jobs{", "dead"], 1.0),
        (&["txhost_pool_connections"], 1.0),
        (&["txhost_node_role", r#"role="master""#], 1.0),
        (&["txhost_node_lag_seconds"], 0.0),
    ] {
        assert_eq!(sum(&page, parts), expected, "{parts:?}");
    }
    assert!(
        sum(&page, &["txhost_pool_waits_total"]) >= 1.0
            && !page.contains("unbounded")
            && !page.contains("hunter2")
    );

    app.project.write("metrics", &page);
    let page = std::fs::File::open(app.project.path().join("metrics")).unwrap();
    let checked = std::process::Command::new("promtool")
        .args(["check", "metrics"])
        .stdin(page)
        .output()
        .unwrap();
    assert!(checked.status.success(), "{checked:?}");
}

#[tokio::test]
async fn metrics_come_as_openmetrics_to_a_client_that_asks() {
    let app = App::with_component(ADMIN).await;
    let admin = app.admin();
    assert!(
        admin
            .with_header("accept", "application/openmetrics-text")
            .get("/metrics")
            .await
            .text
            .ends_with("# EOF\n")
    );
}

#[tokio::test]
async fn a_host_is_ready_only_while_its_database_answers() {
    let app = Setup {
        component: ADMIN,
        database: "probe_timeout = '300ms'",
        relay: Some(Duration::ZERO),
        ..Setup::default()
    }
    .start()
    .await;
    let admin = app.admin();
    for (silent, status) in [(false, 200), (true, 503), (false, 200)] {
        app.relay().set_silent(silent);
        eventually("readiness follows", async || admin.get("/readyz").await.status == status).await;
        assert_eq!(admin.get("/healthz").await.status, 200);
    }
    assert_eq!(app.get("/metrics").await.status, 400, "the guest's own answer");
}
