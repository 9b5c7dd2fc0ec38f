//! Requests a second, beside hand-written Rust and the Python peer.

use std::time::Duration;

use nix::sys::signal::Signal;
use txhost_tests::{Host, Relay};

use crate::chart::{Group, Panel};
use crate::load::{Run, median, most, steady};
use crate::rig::{self, METRICS, OPTIMISED, PLAIN, REUSE, ROUNDS, Rig};

const PATHS: [&str; 5] = ["/none", "/read", "/read-auto", "/write", "/write-queued"];
const SERVERS: [&str; 6] = [
    "txhost",
    "baseline",
    "peer",
    "txhost with reuse",
    "the plain build",
    "the plain build with reuse",
];

struct Cell {
    path: &'static str,
    server: usize,
    runs: Vec<Run>,
}

impl Cell {
    fn rates(&self) -> impl Iterator<Item = f64> {
        self.runs.iter().map(|run| run.rate)
    }
}

async fn start_servers(url: &str) -> [Host; 6] {
    let txhost = async |build, rest: &str| {
        rig::project_on(build, url, "bench", &format!("{rest}\n{METRICS}")).serve().await
    };
    [
        txhost(OPTIMISED, "").await,
        rig::baseline(url).await,
        rig::peer(url, ".", "peer:app").await,
        txhost(OPTIMISED, REUSE).await,
        txhost(PLAIN, "").await,
        txhost(PLAIN, REUSE).await,
    ]
}

async fn stop_servers(servers: [Host; 6]) {
    let [_, _, mut peer, ..] = servers;
    peer.signal(Signal::SIGTERM);
    peer.exit().await;
}

/// With a `delay`, a relay adds that to each round trip, and counts them.
pub async fn compare(rig: &Rig, delay: Option<Duration>) -> Panel {
    let relay = Relay::start(rig.postgres.port(), delay.unwrap_or_default()).await;
    let servers =
        start_servers(&delay.map_or(rig.db.url.clone(), |_| relay.url(&rig.db.url))).await;
    let paths: Vec<_> =
        PATHS.into_iter().filter(|path| delay.is_none() || *path != "/none").collect();
    let cells = paths
        .iter()
        .flat_map(|path| (0..SERVERS.len()).map(|server| Cell { path, server, runs: Vec::new() }));
    let mut cells: Vec<_> = cells
        .filter(|cell| cell.server < 2 || !cell.path.contains('-'))
        .filter(|cell| cell.server < 3 || delay.is_none())
        .filter(|cell| cell.server < 4 || cell.path != "/none")
        .collect();
    let mut round_trips = vec![0; cells.len()];
    for cell in &cells {
        steady(&servers[cell.server], cell.path, 1).await;
    }
    // Where the CPU is the limit, short rounds keep a change in the machine's speed out of a ratio.
    let (rounds, seconds) = if delay.is_some() { (ROUNDS, 3) } else { (3 * ROUNDS, 1) };
    for _ in 0..rounds {
        for (cell, round_trips) in cells.iter_mut().zip(&mut round_trips) {
            let before = rig.writes().await;
            relay.take_round_trips();
            let run = steady(&servers[cell.server], cell.path, seconds).await;
            *round_trips += relay.take_round_trips();
            let expected = if cell.path.starts_with("/write") { run.requests } else { 0 };
            assert!(
                rig.writes().await - before >= expected,
                "{} lost writes",
                SERVERS[cell.server]
            );
            cell.runs.push(run);
        }
    }

    // Each run is set against the baseline's run of the same round.
    let ratio = |cell: &Cell| {
        let plain = cells
            .iter()
            .find(|other| other.server == 1 && Some(other.path) == cell.path.split('-').next());
        median(cell.rates().zip(plain.unwrap().rates()).map(|(rate, plain)| rate / plain))
    };
    println!(
        "| path | server | requests/s | spread | ratio | p50 ms | p99 ms | CPU µs | round trips |\n|{}",
        " --- |".repeat(9)
    );
    for (cell, round_trips) in cells.iter().zip(round_trips) {
        let (rate, middle) =
            (median(cell.rates()), |read: fn(&Run) -> f64| median(cell.runs.iter().map(read)));
        let spread = (most(cell.rates()) + most(cell.rates().map(|rate| -rate))) / rate * 50.0;
        let requests: u64 = cell.runs.iter().map(|run| run.requests).sum();
        let round_trips = delay
            .map(|_| format!("{:.1}", round_trips as f64 / requests as f64))
            .unwrap_or_default();
        println!(
            "| `{}` | {} | {rate:.0} | ±{spread:.0}% | {:.2} | {:.1} | {:.1} | {:.0} | {round_trips} |",
            cell.path,
            SERVERS[cell.server],
            ratio(cell),
            middle(|run| run.p50_ms),
            middle(|run| run.p99_ms),
            middle(|run| run.cpu_us),
        );
    }
    let peaks = SERVERS
        .iter()
        .zip(&servers)
        .map(|(name, server)| format!("{name} {:.0} MiB", server.memory("VmHWM")));
    println!("\nPeak memory: {}.", peaks.collect::<Vec<_>>().join(", "));
    stop_servers(servers).await;

    let groups = PATHS[1..].iter().map(|path| Group {
        name: path,
        bars: cells
            .iter()
            .filter(|cell| cell.path == *path && cell.server < 3)
            .map(|cell| (cell.server, ratio(cell)))
            .collect(),
    });
    let title = delay
        .map_or("On loopback".into(), |delay| format!("With {delay:?} added to each round trip"));
    Panel { title, groups: groups.collect() }
}

/// What a router costs, and what the log and the metrics do.
pub async fn overhead(rig: &Rig) {
    let start = async |guest, rest| rig::project(&rig.db.url, guest, rest).serve().await;
    let observed = start("bench", METRICS).await;
    let pairs = [
        (
            "a router of 10 routes, to a bare handler",
            "/none",
            &rig.txhost().await,
            &start("bare", "").await,
        ),
        (
            "the default log and metrics, to neither",
            "/read",
            &observed,
            &start("bench", "[log]\ninvocations = false").await,
        ),
    ];
    for (name, path, server, other) in pairs {
        let mut ratios = Vec::new();
        for _ in 0..3 * ROUNDS {
            ratios.push(steady(server, path, 1).await.rate / steady(other, path, 1).await.rate);
        }
        println!("`{path}` with {name}: {:.2}", median(ratios));
    }
}
