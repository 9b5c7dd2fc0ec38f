//! The memory of all instances together, and what the log and the metrics say of instances.

use futures_util::future::{join, join_all};

use crate::support::*;

const MIB: f64 = (1 << 20) as f64;
/// Lets each slot keep as much resident as it can, on any machine.
const ROOMY: &str = "max_memory = '64GiB'";

fn page_faults(host: &Host) -> u64 {
    let stat = std::fs::read_to_string(format!("/proc/{}/stat", host.id())).unwrap();
    stat.rsplit_once(')').unwrap().1.split_whitespace().nth(7).unwrap().parse().unwrap()
}

/// The statuses of `count` requests at once.
async fn burst(host: &Host, count: usize, path: &str) -> Vec<u16> {
    join_all((0..count).map(async |_| host.get(path).await.status)).await
}

#[tokio::test]
async fn requests_wait_for_max_memory_and_all_are_served() {
    for reuse in [1, 100] {
        let component = format!("memory = '32MiB'\nreuse = {reuse}");
        let project = project(&curious("max_memory = '64MiB'", &component));
        let host = project.serve().await;
        let before = host.memory("VmRSS");
        let watching = async {
            let mut most = 0.0_f64;
            while times_logged(&host, "path=\"/hold") < 40 {
                let counted = metric(&host, "txhost_instance_memory_bytes").await;
                assert!(counted <= 64.0 * MIB, "{counted}");
                most = most.max(counted);
            }
            most
        };
        let (statuses, most) = join(burst(&host, 40, "/hold/12/50"), watching).await;
        assert_eq!(statuses, [200; 40]);
        assert!(most > 24.0 * MIB, "only {most} bytes were ever in use");
        assert!(host.memory("VmRSS") - before < 96.0, "{} from {before}", host.memory("VmRSS"));
        assert_eq!(times_logged(&host, "fill max_memory"), 1);
    }
}

fn allocate(mib: usize) -> Value {
    with(op("allocate"), "mib", mib)
}

#[tokio::test]
async fn the_holder_of_a_lock_can_grow_while_those_that_wait_for_it_have_the_reserve() {
    let component = "memory = '32MiB'";
    let app = Setup { host: "max_memory = '48MiB'", component, ..Setup::default() }.start().await;
    let lock = || sql("lock table t");
    let waiter = async {
        let is_open = async || app.db.backends("state = 'idle in transaction'").await > 0;
        eventually("the first request has the lock", is_open).await;
        app.run([allocate(20), lock(), insert(2)]).await
    };
    let (first, second) =
        join(app.run([lock(), sleep(2000), allocate(5), insert(1)]), waiter).await;
    assert_eq!((first.status, second.status, app.db.ids().await), (200, 200, vec![1, 2]));
}

#[tokio::test]
async fn where_every_instance_waits_to_grow_one_fails_and_the_other_goes_on() {
    let component = "memory = '32MiB'";
    let app = Setup { host: "max_memory = '36MiB'", component, ..Setup::default() }.start().await;
    let growing = |id| app.run([insert(id), sleep(1000), allocate(13), sleep(2000), allocate(27)]);
    let (first, second) = join(growing(1), growing(2)).await;
    let ids = app.db.ids().await;
    let outcome = (first.status, second.status, &ids[..]);
    assert!(matches!(outcome, (200, 500, [1]) | (500, 200, [2])), "{outcome:?}");
    app.logged("every instance waits for more").await;
}

#[tokio::test]
async fn a_request_that_finds_no_memory_in_time_is_refused_and_takes_nothing() {
    let quick = format!(
        "[component.quick]\nsource = {:?}\nroute = '/quick'\ntimeout = '200ms'",
        guest("tests/guests/bare")
    );
    let project = project(&curious("max_memory = '32MiB'", &quick));
    let host = project.serve().await;
    let refusing = async {
        let is_busy = async || metric(&host, "txhost_instances{state=\"busy\"}").await == 1.0;
        eventually("the first request runs", is_busy).await;
        host.get("/quick").await.assert_problem(503, "overloaded");
    };
    tokio::select! {
        _ = host.get("/hold/1/20000") => panic!("the first request ended"),
        () = refusing => {}
    }
    host.logged("max_memory had no room").await;
    let is_empty = async || metric(&host, "txhost_instance_memory_bytes").await == 0.0;
    eventually("the hang-up has freed the memory", is_empty).await;
    assert_eq!(host.get("/quick").await.status, 200);
}

#[tokio::test]
async fn max_memory_has_a_default_and_must_hold_one_instance() {
    let too_small = project(&curious("max_memory = '64MiB'", "memory = '65MiB'"));
    too_small.fails(&["serve"], &["memory", "more than the host's max_memory"]).await;
    let project = project(&curious("", ""));
    let limit = metric(&project.serve().await, "txhost_instance_memory_limit_bytes").await;
    let machine = std::fs::read_to_string("/proc/meminfo").unwrap();
    let machine: f64 = machine.split_whitespace().nth(1).unwrap().parse().unwrap();
    assert!((256.0 * MIB..machine * 1024.0).contains(&limit), "{limit}");
}

#[tokio::test]
async fn a_warm_slot_has_no_page_faults() {
    let project = project(&curious(ROOMY, ""));
    let host = project.serve().await;
    let mut fewest = u64::MAX;
    for _ in 0..10 {
        let before = page_faults(&host);
        assert_eq!(host.get("/hold/16/0").await.status, 200);
        fewest = fewest.min(page_faults(&host) - before);
    }
    // 16 MiB are 4,096 pages. A kernel from before 6.7 cannot tell the host which were written.
    let kernel = std::fs::read_to_string("/proc/sys/kernel/osrelease").unwrap();
    let kernel: Vec<u32> = kernel.split(['.', '-']).map_while(|part| part.parse().ok()).collect();
    assert!(fewest < if kernel >= vec![6, 7] { 100 } else { 4096 }, "{fewest}");
}

#[tokio::test]
async fn the_memory_of_a_burst_is_given_back() {
    let project = project(&curious(ROOMY, ""));
    let host = project.serve().await;
    let before = host.memory("VmRSS");
    assert_eq!(burst(&host, 20, "/hold/30/2000").await, [200; 20]);
    assert!(host.memory("VmHWM") > before + 300.0, "{} from {before}", host.memory("VmHWM"));
    let has_shrunk = async || {
        assert_eq!(host.get("/state").await.json[3], 1);
        host.memory("VmRSS") < before + 100.0
    };
    eventually("the burst's memory is given back, under light load", has_shrunk).await;
}

#[tokio::test]
async fn instances_are_counted_and_the_log_says_once_why_they_are_not_kept() {
    let component = "reuse = 3\nmemory = '32MiB'\nschemas = ['tenant_*']";
    let app = Setup { host: ADMIN, component, ..Setup::default() }.start().await;
    let schema = configure(json!({ "schema": "tenant_a" }));
    for ending in [op("count"), op("panic"), op("hoard"), allocate(20), schema] {
        for _ in 0..3 {
            app.run([sql("select 1"), op("commit"), ending.clone()]).await;
        }
    }
    assert_eq!(instances(&app, "script", "made", "none-idle").await, 13.0);
    assert_eq!(metric(&app, "txhost_instances_kept_total{component=\"script\"}").await, 2.0);
    for (reason, dropped, lines) in [
        ("used-up", 1.0, 0),
        ("failed", 3.0, 0),
        ("handles", 3.0, 1),
        ("memory", 3.0, 1),
        ("schema", 3.0, 1),
    ] {
        assert_eq!(instances(&app, "script", "dropped", reason).await, dropped, "{reason}");
        let line = format!("is not kept, despite `reuse` component=script reason={reason}");
        eventually(&line, async || times_logged(&app, &line) == lines).await;
    }
}
