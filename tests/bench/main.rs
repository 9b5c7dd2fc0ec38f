//! The benchmark. `make bench` builds what it needs and runs it; arguments choose among its parts.

mod capacity;
mod chart;
mod frameworks;
mod latency;
mod load;
mod rig;
mod throughput;

use std::time::Duration;

use rig::Rig;

const PARTS: [&str; 15] = [
    "loopback",
    "network",
    "overhead",
    "overload",
    "kept",
    "rows",
    "bulk",
    "jobs",
    "start",
    "failover",
    "deploys",
    "checks",
    "fastapi",
    "hono",
    "instances",
];
/// Long enough that round trips, and not two cores, limit every server but the peer.
const NETWORK_DELAY: Duration = Duration::from_millis(10);

#[tokio::main]
async fn main() -> anyhow::Result<()> {
    let wanted: Vec<_> = std::env::args().skip(1).collect();
    anyhow::ensure!(
        wanted.iter().all(|part| PARTS.contains(&part.as_str())),
        "the parts are {}",
        PARTS.join(", ")
    );
    let (rig, mut panels) = (Rig::start().await, Vec::new());
    for part in PARTS
        .into_iter()
        .filter(|part| wanted.is_empty() || wanted.iter().any(|wanted| wanted == part))
    {
        println!("\n## {part}\n");
        match part {
            "loopback" => panels.push(throughput::compare(&rig, None).await),
            "network" => panels.push(throughput::compare(&rig, Some(NETWORK_DELAY)).await),
            "overhead" => throughput::overhead(&rig).await,
            "overload" => capacity::overload(&rig).await,
            "kept" => capacity::kept(&rig).await,
            "rows" => capacity::rows(&rig).await,
            "bulk" => capacity::bulk(&rig).await,
            "jobs" => capacity::jobs(&rig).await,
            "start" => latency::start(&rig).await,
            "failover" => latency::failover().await,
            "fastapi" => frameworks::fastapi(&rig).await,
            "hono" => frameworks::hono(&rig).await,
            "instances" => frameworks::instances(&rig).await,
            "checks" => latency::checks().await,
            _ => latency::deploys().await,
        }
    }
    if !panels.is_empty() {
        std::fs::write(rig::built("bench/performance.svg"), chart::draw(&panels))?;
        println!("\nThe chart is in target/bench/performance.svg.");
    }
    Ok(())
}
