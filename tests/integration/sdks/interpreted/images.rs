//! Apps that read their environment as they load, and so are loaded by the host.

use std::collections::BTreeSet;

use futures_util::future::join_all;
use nix::sys::signal::Signal;

use crate::support::*;

in_each_language! {
    Interpreted::checks:
    an_app_loads_once_and_no_instance_shares_what_must_differ,
    a_reload_loads_the_new_environment_unless_the_app_fails,
    requests_that_wait_each_get_an_instance,
    requests_that_compute_without_end_hold_up_no_others,
}

in_each_language! {
    Interpreted::checks_in_one_instance:
    a_large_app_is_kept_with_an_image_or_without,
    requests_that_compute_share_a_few_instances,
}

async fn reload_with(app: &Interpreted, env: &str) {
    let config = app.project.read("txhost.toml");
    let is_other = |line: &&str| !line.starts_with("env =");
    let config: Vec<_> = config.lines().filter(is_other).collect();
    app.project.write("txhost.toml", format!("{}\nenv = {{ {env} }}", config.join("\n")));
    app.host.signal(Signal::SIGHUP);
}

async fn an_app_loads_once_and_no_instance_shares_what_must_differ(app: &Interpreted) {
    let (mut keys, mut drawn) = (BTreeSet::new(), Vec::new());
    for round in 0..4 {
        let loaded = app.host.get(&format!("/loaded?leave={round}")).await.json;
        assert_eq!((&loaded["greeting"], &loaded["left"]), (&json!("héllo"), &json!([])));
        assert!(loaded["age"].as_f64().unwrap() >= 0.0, "{loaded}");
        keys.insert(loaded["key"].to_string());
        drawn.extend(loaded["drawn"].as_array().unwrap().iter().map(Value::to_string));
    }
    assert!(drawn.len() >= 4 * 3);
    assert_eq!((keys.len(), BTreeSet::from_iter(&drawn).len()), (1, drawn.len()));
    assert_eq!(times_logged(&app.host, "loading with héllo"), 1);
}

async fn a_reload_loads_the_new_environment_unless_the_app_fails(app: &Interpreted) {
    let first = app.host.get("/loaded").await.json;
    reload_with(app, "GREETING = 'other', LOAD = 'fail'").await;
    app.host.logged("it failed as it started").await;
    let is_cause =
        |line: &str| line.contains("as it started") && line.contains("missing: GREETING");
    assert!(app.host.log().lines().any(is_cause));
    assert_eq!(app.host.get("/loaded").await.json["key"], first["key"]);

    reload_with(app, "GREETING = 'other'").await;
    app.host.logged("reloaded").await;
    let second = app.host.get("/loaded").await.json;
    assert!(second["greeting"] == "other" && second["key"] != first["key"], "{second}");
}

async fn a_large_app_is_kept_with_an_image_or_without(app: &Interpreted) {
    // The load takes over half of the 128 MiB that an instance may have.
    for (reloads, image) in [(1, ""), (2, "image = false\n")] {
        app.project.write("txhost.toml", app.project.read("txhost.toml") + "\n" + image);
        reload_with(app, "LOAD = 'large'").await;
        eventually("the host has reloaded", async || {
            times_logged(&app.host, "reloaded") == reloads
        })
        .await;
        app.host.get("/loaded?leave=a").await;
        assert_eq!(app.host.get("/loaded").await.json["left"], json!(["a"]));
    }
}

#[tokio::test]
async fn a_pool_of_random_bytes_or_a_prefix_for_ids_is_not_shared() {
    for (load, cause) in [("pool", "it fills a pool"), ("prefix", "it draws 5 random bytes")] {
        let app = Interpreted::checks(Language::JavaScript).await;
        reload_with(&app, &format!("LOAD = '{load}'")).await;
        app.host.logged("reloaded").await;
        assert_eq!(times_logged(&app.host, cause), 1);
        let (first, second) = (app.host.get("/loaded").await, app.host.get("/loaded").await);
        assert_ne!(first.json["key"], second.json["key"]);
    }
}

async fn requests_that_wait_each_get_an_instance(app: &Interpreted) {
    let waiting = join_all((0..40).map(|_| app.host.get("/wait")));
    let all_run = async || metric(&app.host, "txhost_instances{state=\"busy\"}").await == 40.0;
    tokio::select! {
        _ = waiting => panic!("the requests ended"),
        () = eventually("all requests run at once", all_run) => {}
    }
}

async fn requests_that_compute_without_end_hold_up_no_others(app: &Interpreted) {
    let count = 2 * std::thread::available_parallelism().unwrap().get();
    let spinning = join_all((0..count).map(|_| app.host.get("/compute?rounds=1000000000000")));
    let asking = async {
        let busy = async || metric(&app.host, "txhost_instances{state=\"busy\"}").await;
        eventually("all requests run at once", async || busy().await == count as f64).await;
        assert_eq!(app.host.get("/loaded").await.status, 200);
    };
    tokio::select! {
        _ = spinning => panic!("the requests ended"),
        () = asking => {}
    }
}

async fn requests_that_compute_share_a_few_instances(app: &Interpreted) {
    let cores = std::thread::available_parallelism().unwrap().get();
    let replies = join_all((0..16 * cores).map(|_| app.host.get("/compute?rounds=50000"))).await;
    assert!(replies.iter().all(|reply| reply.status == 200));
    let made = instances(&app.host, "orders", "made", "none-idle").await;
    assert!(made <= 4.0 * cores as f64, "{made}");
}
