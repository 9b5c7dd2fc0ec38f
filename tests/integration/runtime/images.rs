//! An app is loaded once, and its instances start from the image. These are the Rust guests' tests.

use std::collections::BTreeSet;

use nix::sys::signal::Signal;

use crate::support::*;

const HAS_IMAGE: &str = "txhost_component_image{component=\"app\"}";

/// How many different values each field of `/state` has in five requests.
async fn variety(host: &Host) -> [usize; 4] {
    let mut seen = [const { BTreeSet::new() }; 4];
    for _ in 0..5 {
        let state = host.get("/state").await.json;
        (0..4).for_each(|field| _ = seen[field].insert(state[field].as_u64().unwrap()));
    }
    seen.map(|values| values.len())
}

#[tokio::test]
async fn an_app_that_reads_its_environment_loads_once_and_each_instance_is_new() {
    let project = project(&curious("", "env = { GREETING = 'hi' }"));
    let host = project.serve().await;
    assert_eq!(host.get("/").await.text, "hi");
    assert_eq!(variety(&host).await, [1, 5, 5, 1]);
    eventually("each instance has printed", async || times_logged(&host, "answering") == 5).await;
    assert_eq!((times_logged(&host, "loading with hi"), metric(&host, HAS_IMAGE).await), (1, 1.0));
    assert!(!host.log().contains("no image"), "{}", host.log());
}

#[tokio::test]
async fn no_request_can_see_the_memory_of_another() {
    for (component, is_found) in [("", false), ("image = false", false), ("reuse = 9", true)] {
        let project = project(&curious("max_concurrent = 1", component));
        let host = project.serve().await;
        for _ in 0..3 {
            assert_eq!(host.get("/remember/a-callers-secret").await.status, 200);
            assert_eq!(host.get("/find/terces-srellac-a").await.json, is_found, "{component}");
        }
    }
}

#[tokio::test]
async fn a_reload_makes_a_new_image_and_none_reaches_the_disk() {
    let project = project("");
    let configure = |greeting: &str| {
        let top = "listen = '127.0.0.1:0'\ncache_dir = 'cache'";
        project.write("txhost.toml", curious(top, &format!("env = {{ GREETING = '{greeting}' }}")));
    };
    configure("first-secret");
    let host = project.serve().await;
    assert_eq!(host.get("/find/terces-tsrif").await.json, true);
    configure("second-secret");
    host.signal(Signal::SIGHUP);
    host.logged("reloaded").await;
    assert_eq!(host.get("/").await.text, "second-secret");
    assert_eq!(host.get("/find/terces-tsrif").await.json, false);

    // The cache is compressed, so its entries are counted. The one entry was made before any load.
    let list = |folder| std::fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path());
    let cached = list(project.path().join("cache/txhost-code/modules")).flat_map(list);
    assert_eq!(cached.filter(|file| file.extension().is_none()).count(), 1);
    let open = list(format!("/proc/{}/fd", host.id()).into()).flat_map(std::fs::read_link);
    let open: Vec<_> = open.map(|file| file.display().to_string()).collect();
    let is_in_memory = |file: &String| {
        !file.starts_with('/')
            || ["/dev/", "/proc/", "/memfd:"].iter().any(|at| file.starts_with(at))
    };
    assert!(open.iter().all(is_in_memory), "{open:?}");
}

#[tokio::test]
async fn the_log_says_once_why_there_is_no_image() {
    for (load, cause) in [
        ("clock", "reads the clock"),
        ("random", "draws random numbers"),
        ("database", "uses the database"),
    ] {
        let project = project(&curious("", &format!("env = {{ LOAD = '{load}' }}")));
        let host = project.serve().await;
        assert_eq!(variety(&host).await, [5, 5, 5, 1], "{load}");
        assert_eq!((times_logged(&host, cause), metric(&host, HAS_IMAGE).await), (1, 0.0));
    }
}

#[tokio::test]
async fn a_component_can_do_without_an_image() {
    let project = project(&curious("", "image = false"));
    let host = project.serve().await;
    assert_eq!(variety(&host).await, [5, 5, 5, 1]);
    assert!(!host.log().contains("no image"), "{}", host.log());
}

#[tokio::test]
async fn an_app_that_cannot_load_is_not_served() {
    for (load, cause) in [("panic", "a setting is missing"), ("exit", "loading with")] {
        for image in [true, false] {
            let broken = curious("", &format!("env = {{ LOAD = '{load}' }}\nimage = {image}"));
            project(&broken).fails(&["serve"], &["it failed as it started", cause]).await;
        }
    }
    let project = project(&curious("", "env = { GREETING = 'hi' }"));
    let host = project.serve().await;
    project.configure(&curious("", "env = { LOAD = 'panic' }"));
    host.signal(Signal::SIGHUP);
    host.logged("it failed as it started").await;
    assert_eq!(host.get("/").await.text, "hi");
}

#[tokio::test]
async fn a_deployed_version_that_cannot_load_is_not_swapped_in() {
    let db = Db::new().await;
    let config = |load: &str, url: &str| {
        let database = format!("[database.main]\nmaster = {url:?}");
        format!("{database}\n[component.app]\ndatabases = ['main']\nenv = {{ LOAD = '{load}' }}")
    };
    let url = db.unprivileged_url().await;
    let [mut operator, mut server] = ["", "panic"].map(|load| project(&config(load, &url)));
    operator.set_owner(&db.url);
    server.set_owner(&db.url);
    let [good, bad] = ["tests/guests/bare", "tests/guests/curious"].map(guest);
    let [good, bad] = [&good, &bad].map(|file| file.to_str().unwrap());
    operator.succeeds(&["deploy", "app", good]).await;
    let host = server.serve().await;
    let answer = host.get("/").await;

    server.fails(&["deploy", "app", bad], &["a setting is missing"]).await;
    operator.succeeds(&["deploy", "app", bad]).await;
    host.logged("version 2 cannot be loaded").await;
    assert_eq!((answer.status, host.get("/").await.text), (200, answer.text));
}
