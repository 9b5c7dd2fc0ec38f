//! What the tests and the benchmark share: real hosts, real databases and a faulty wire.

#![allow(missing_docs)]

mod client;
mod database;
mod host;
#[path = "../model/mod.rs"]
pub mod model;
mod pgbouncer;
mod receiver;
mod relay;
#[path = "../torture/mod.rs"]
pub mod torture;

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::sync::Mutex;
use std::time::{Duration, Instant};

pub use client::{Client, Reply};
pub use database::{Db, shared_postgres};
pub use host::{Host, Project};
pub use pgbouncer::PgBouncer;
pub use receiver::Receiver;
pub use relay::{Cut, Relay};

pub fn repository() -> &'static Path {
    Path::new(env!("CARGO_MANIFEST_DIR")).parent().unwrap()
}

/// The component of the guest in a folder of the repository, built once for each run.
pub fn guest(folder: &str) -> PathBuf {
    static BUILT: Mutex<BTreeMap<String, PathBuf>> = Mutex::new(BTreeMap::new());
    let mut built = BUILT.lock().unwrap();
    built
        .entry(folder.to_owned())
        .or_insert_with(|| txhost::testing::build(repository().join(folder)).unwrap())
        .clone()
}

/// Waits for something that must come about. The bound only keeps a failure from hanging.
pub async fn eventually(what: &str, mut holds: impl AsyncFnMut() -> bool) {
    let started = Instant::now();
    while !holds().await {
        assert!(started.elapsed() < Duration::from_secs(60), "it never came about that {what}");
        tokio::time::sleep(Duration::from_millis(15)).await;
    }
}
