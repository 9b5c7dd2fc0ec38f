//! Apps on other languages' frameworks, as guests and on their usual servers.

use std::path::PathBuf;
use std::process::Command;

use nix::sys::signal::Signal;
use txhost_tests::{Host, repository};

use crate::load::{Run, load, median, most, steady};
use crate::rig::{self, METRICS, ROUNDS, Rig};

const REUSE: &str = "reuse = 1000";

pub async fn fastapi(rig: &Rig) {
    build("fastapi");
    compare(rig, "fastapi", rig::peer(&rig.db.url, "fastapi", "app:app").await).await;
}

pub async fn hono(rig: &Rig) {
    let mut node = Command::new("node");
    node.arg("on-node.mjs").current_dir(build("hono")).env("DATABASE_URL", &rig.db.url);
    compare(rig, "hono", Host::start(node).await).await;

    let host = serve(rig, "hono", "", REUSE).await;
    let mut runs = Vec::new();
    for _ in 0..ROUNDS {
        runs.push(steady(&host, "/rows", 3).await);
    }
    println!(
        "\n100 rows through the SDK, with reuse: {:.0} requests/s, {:.0} CPU µs.",
        median(runs.iter().map(|run| run.rate)),
        median(runs.iter().map(|run| run.cpu_us)),
    );
}

/// The default config beside the best of several values of `max_concurrent`.
pub async fn instances(rig: &Rig) {
    build("fastapi");
    build("hono");
    println!(
        "| app | path | keys | requests/s | by max_concurrent | ratio |\n|{}",
        " --- |".repeat(6)
    );
    for (app, path, clients, keys, limits) in [
        ("fastapi", "/read", 32, "", [2, 4, 8]),
        ("fastapi", "/read", 32, REUSE, [2, 4, 8]),
        ("hono", "/read", 32, REUSE, [2, 4, 8]),
        ("fastapi", "/wait", 200, REUSE, [64, 128, 200]),
        ("hono", "/wait", 200, REUSE, [64, 128, 200]),
    ] {
        let mut hosts = vec![serve(rig, app, "", keys).await];
        for limit in limits {
            hosts.push(serve(rig, app, &format!("max_concurrent = {limit}"), keys).await);
        }
        for host in &hosts {
            load(host, path, clients, 1).await;
        }
        let mut rates = vec![Vec::new(); hosts.len()];
        // wrk's hang-up at the end of each run drops the instances that are busy. With many
        // clients, a run must be long for their replacement not to count.
        let (rounds, seconds) = if clients > 32 { (1, 20) } else { (9, 1) };
        for _ in 0..rounds {
            for (host, rates) in hosts.iter().zip(&mut rates) {
                let run = load(host, path, clients, seconds).await;
                assert_eq!(run.failures, 0);
                rates.push(run.rate);
            }
        }
        let rates: Vec<_> = rates.into_iter().map(median).collect();
        let tuned =
            limits.iter().zip(&rates[1..]).map(|(limit, rate)| format!("{limit}: {rate:.0}"));
        println!(
            "| {app} | `{path}` | {keys} | {:.0} | {} | {:.2} |",
            rates[0],
            tuned.collect::<Vec<_>>().join(", "),
            rates[0] / most(rates[1..].iter().copied()),
        );
    }
}

/// Returns its folder.
fn build(app: &str) -> PathBuf {
    let folder = repository().join("tests/bench").join(app);
    let built = Command::new(rig::built(rig::OPTIMISED)).arg("build").arg(&folder).status();
    assert!(built.unwrap().success());
    let component = rig::built(&format!("dist/{app}.wasm"));
    std::fs::copy(folder.join(".txhost/app.wasm"), component).unwrap();
    folder
}

/// `first` has top-level keys, and `keys` the component's.
async fn serve(rig: &Rig, app: &str, first: &str, keys: &str) -> Host {
    let project = rig::project(&rig.db.url, app, &format!("{keys}\n{METRICS}"));
    project.write("txhost.toml", format!("{first}\n{}", project.read("txhost.toml")));
    project.serve().await
}

async fn compare(rig: &Rig, app: &str, mut native: Host) {
    // Fills the code cache, so that no server's peak memory is the compiler's.
    drop(serve(rig, app, "", "").await);
    let (fresh, kept) = (serve(rig, app, "", "").await, serve(rig, app, "", REUSE).await);
    let servers = [("its usual server", &native), ("txhost", &fresh), ("txhost with reuse", &kept)];
    for (_, server) in servers {
        steady(server, "/read", 5).await;
    }
    let mut runs = [const { Vec::<Run>::new() }; 3];
    for _ in 0..ROUNDS {
        for ((_, server), runs) in servers.iter().zip(&mut runs) {
            runs.push(steady(server, "/read", 3).await);
        }
    }
    println!("| server | requests/s | ratio | CPU µs | peak MiB |\n|{}", " --- |".repeat(5));
    for ((name, server), own) in servers.iter().zip(&runs) {
        println!(
            "| {name} | {:.0} | {:.3} | {:.0} | {:.0} |",
            median(own.iter().map(|run| run.rate)),
            median(own.iter().zip(&runs[0]).map(|(run, usual)| run.rate / usual.rate)),
            median(own.iter().map(|run| run.cpu_us)),
            server.memory("VmHWM"),
        );
    }
    let requests = steady(&kept, "/read", 20).await.requests;
    println!("\nWith reuse, after {requests} more requests: {:.0} MiB.", kept.memory("VmHWM"));
    native.signal(Signal::SIGTERM);
    native.exit().await;
}
