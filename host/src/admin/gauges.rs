//! The metrics that are read off the host at each scrape.

use std::sync::atomic::AtomicU64;
use std::time::Duration;

use futures_util::future::join_all;
use prometheus_client::metrics::counter::Counter;
use prometheus_client::metrics::family::Family;
use prometheus_client::metrics::gauge::Gauge;
use prometheus_client::registry::{Metric, Registry};
use tokio::sync::Semaphore;
use txhost_pg::cluster::{Database, NodeHealth, NodeStatus};
use txhost_store::jobs::{self, Counts};
use txhost_store::prepared::{self, InDoubt};

use crate::invocation::{Component, Host, LoadedConfig};
use crate::runtime::Event;

const QUERY_TIMEOUT: Duration = Duration::from_secs(2);

type Labels = Vec<(&'static str, String)>;
type Gauges = Family<Labels, Gauge<f64, AtomicU64>>;
type Counters = Family<Labels, Counter<f64, AtomicU64>>;

fn add<M: Metric + Clone + Default>(registry: &mut Registry, name: &str, help: &str) -> M {
    let metric = M::default();
    registry.register(name, help, metric.clone());
    metric
}

fn with(labels: &Labels, name: &'static str, value: &str) -> Labels {
    labels.iter().cloned().chain([(name, value.to_owned())]).collect()
}

pub(super) async fn register(host: &Host, registry: &mut Registry) {
    let loaded = host.loaded.load_full();
    let invocations: Gauges =
        add(registry, "invocations", "Invocations that are running, or waiting for a place");
    let (running, waiting) = host.admission.occupancy();
    for (state, count) in [("running", running), ("waiting", waiting)] {
        invocations.get_or_create(&with(&Vec::new(), "state", state)).set(count as f64);
    }
    register_instances(host, &loaded, registry);
    register_nodes(&loaded, registry);

    let versions: Gauges =
        add(registry, "component_version", "The deployed version that this host serves");
    let queues: Gauges = add(registry, "jobs", "Jobs in the queue, which all hosts share");
    let counts = join_all(loaded.components.iter().map(|component| count_jobs(component))).await;
    for (component, counts) in loaded.components.iter().zip(counts) {
        let labels = vec![("component", component.name.to_string())];
        if let Some(version) = component.version() {
            versions.get_or_create(&labels).set(version.number.into());
        }
        for (state, count) in counts.into_iter().flat_map(Counts::by_status) {
            queues.get_or_create(&with(&labels, "state", state)).set(count as f64);
        }
    }

    let left: Gauges = add(
        registry,
        "prepared_in_doubt",
        "Transactions that a two-phase commit has left prepared",
    );
    let oldest: Gauges =
        add(registry, "prepared_in_doubt_age_seconds", "The age of the oldest of those");
    let in_doubt = join_all(loaded.participants().map(|database| count_in_doubt(database)));
    for (database, found) in loaded.participants().zip(in_doubt.await) {
        if let Some(InDoubt { count, oldest_seconds }) = found {
            let labels = vec![("database", database.name.to_string())];
            left.get_or_create(&labels).set(count as f64);
            oldest.get_or_create(&labels).set(oldest_seconds);
        }
    }
}

fn register_instances(host: &Host, loaded: &LoadedConfig, registry: &mut Registry) {
    let pool = host.instances.usage();
    let instances: Gauges = add(registry, "instances", "Instances that serve, or are kept");
    for (state, count) in [("busy", pool.busy), ("idle", pool.idle)] {
        instances.get_or_create(&with(&Vec::new(), "state", state)).set(count as f64);
    }
    add::<Gauge>(registry, "instance_memory_bytes", "The memory of all instances together")
        .set(pool.bytes as i64);
    add::<Gauge>(registry, "instance_memory_limit_bytes", "max_memory, or its default")
        .set(pool.max_bytes as i64);

    let images: Gauges = add(registry, "component_image", "1 if instances start from an image");
    let made: Counters = add(registry, "instances_made", "Instances that were made");
    let kept: Counters = add(registry, "instances_kept", "Times that an instance was kept");
    let dropped: Counters = add(registry, "instances_dropped", "Instances that were dropped");
    for component in &loaded.components {
        let labels = vec![("component", component.name.to_string())];
        let has_image = component.app.as_ref().is_some_and(|app| app.has_image());
        images.get_or_create(&labels).set(has_image.into());
        for event in Event::all() {
            let counter = match event {
                Event::Made(why) => made.get_or_create(&with(&labels, "reason", why.name())),
                Event::Kept => kept.get_or_create(&labels),
                Event::Dropped(why) => dropped.get_or_create(&with(&labels, "reason", why.name())),
            };
            let count = pool.events.get(&(component.name.clone(), event));
            counter.inc_by(count.map_or(0.0, |count| *count as f64));
        }
    }
}

fn register_nodes(loaded: &LoadedConfig, registry: &mut Registry) {
    let healthy: Gauges = add(registry, "node_healthy", "1 if the node gets traffic");
    let roles: Gauges = add(registry, "node_role", "1 for the role that the node has");
    let lag: Gauges =
        add(registry, "node_lag_seconds", "The age of the oldest change that a replica lacks");
    let limit: Gauges = add(registry, "pool_size", "The most connections that the pool may hold");
    let connections: Gauges = add(registry, "pool_connections", "Open connections");
    let waits: Counters = add(registry, "pool_waits", "Times that a session found the pool full");
    let waited: Counters =
        add(registry, "pool_wait_seconds", "The time that those sessions waited");
    for (name, database) in &loaded.databases {
        for status @ NodeStatus { node, health, .. } in &database.view().nodes {
            // The library does not escape a label, and a socket's folder may have any name.
            let address = node.endpoint().to_string().replace(['"', '\\', '\n'], "_");
            let (labels, pool) =
                (vec![("database", name.clone()), ("node", address)], node.pool_use());
            healthy
                .get_or_create(&labels)
                .set(matches!(health, NodeHealth::Master | NodeHealth::Replica).into());
            for role in ["master", "replica"] {
                roles
                    .get_or_create(&with(&labels, "role", role))
                    .set((status.role() == role).into());
            }
            lag.get_or_create(&labels).set(status.lag.as_secs_f64());
            limit.get_or_create(&labels).set(pool.limit as f64);
            for (state, count) in [("busy", pool.busy), ("idle", pool.idle)] {
                connections.get_or_create(&with(&labels, "state", state)).set(count as f64);
            }
            waits.get_or_create(&labels).inc_by(pool.waits as f64);
            waited.get_or_create(&labels).inc_by(pool.waited.as_secs_f64());
        }
    }
}

/// Bounds the connections that concurrent scrapes open to the databases.
static QUERY_PERMITS: Semaphore = Semaphore::const_new(2);

async fn count_jobs(component: &Component) -> Option<Counts> {
    let database = component.first_database().filter(|_| !component.grants.jobs.is_empty())?;
    bounded(async {
        jobs::count(&database.connect_unpooled("metrics").await?.client, &component.name).await
    })
    .await
}

async fn count_in_doubt(database: &Database) -> Option<InDoubt> {
    bounded(async { prepared::in_doubt(&database.connect_unpooled("metrics").await?.client).await })
        .await
}

async fn bounded<T>(query: impl Future<Output = anyhow::Result<T>>) -> Option<T> {
    let querying = async {
        let _permit = QUERY_PERMITS.acquire().await?;
        query.await
    };
    tokio::time::timeout(QUERY_TIMEOUT, querying).await.ok()?.ok()
}
