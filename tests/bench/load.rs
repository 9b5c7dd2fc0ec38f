//! One run of wrk, and what it cost the server.

use txhost_tests::Host;

#[derive(Clone, Copy)]
pub struct Run {
    pub requests: u64,
    /// Answers that were not 2xx, and requests that got none.
    pub failures: u64,
    /// Successful requests a second.
    pub rate: f64,
    pub p50_ms: f64,
    pub p99_ms: f64,
    /// The server's own, for each request.
    pub cpu_us: f64,
}

/// Has wrk print plain numbers.
const SUMMARY: &str = r#"
done = function(run, latency)
  local e = run.errors
  print("figures", run.requests, e.status, e.connect + e.read + e.write + e.timeout, run.duration,
    latency:percentile(50), latency:percentile(99))
end"#;

pub async fn load(server: &Host, path: &str, connections: usize, seconds: u64) -> Run {
    let script = crate::rig::built("bench/summary.lua");
    std::fs::write(&script, SUMMARY).unwrap();
    let cpu_before = cpu_seconds(server);
    let mut wrk = tokio::process::Command::new("wrk");
    wrk.args(["-t1", "--timeout=20s", &format!("-c{connections}"), &format!("-d{seconds}s"), "-s"])
        .arg(script);
    let output = wrk.arg(format!("http://{}{path}", server.address)).output().await.unwrap();
    let text = String::from_utf8_lossy(&output.stdout);
    let figures =
        text.split_once("figures").unwrap_or_else(|| panic!("{output:?}")).1.split_whitespace();
    let figures: Vec<f64> = figures.map(|figure| figure.parse().unwrap()).collect();
    let [requests, refused, broken, micros, p50, p99] = figures[..] else { panic!("{text}") };
    Run {
        requests: requests as u64,
        failures: (refused + broken) as u64,
        rate: (requests - refused) / micros * 1e6,
        p50_ms: p50 / 1e3,
        p99_ms: p99 / 1e3,
        cpu_us: (cpu_seconds(server) - cpu_before) * 1e6 / requests,
    }
}

/// The usual load, under which every answer must be a success.
pub async fn steady(server: &Host, path: &str, seconds: u64) -> Run {
    let run = load(server, path, 32, seconds).await;
    assert!(
        run.failures == 0 && run.requests > 0,
        "{} of {} requests for {path} failed",
        run.failures,
        run.requests
    );
    run
}

pub fn cpu_seconds(server: &Host) -> f64 {
    let ticks = server.processes().into_iter().flat_map(|id| {
        let stat = std::fs::read_to_string(format!("/proc/{id}/stat")).unwrap();
        let fields = stat.rsplit_once(')').unwrap().1.split_whitespace();
        fields.skip(11).take(2).map(|ticks| ticks.parse::<f64>().unwrap()).collect::<Vec<_>>()
    });
    ticks.sum::<f64>() / 100.0
}

pub fn median(values: impl IntoIterator<Item = f64>) -> f64 {
    let mut values: Vec<_> = values.into_iter().collect();
    values.sort_by(f64::total_cmp);
    values[values.len() / 2]
}

pub fn most(values: impl IntoIterator<Item = f64>) -> f64 {
    values.into_iter().fold(f64::MIN, f64::max)
}
