//! Looks around as it builds its router, and at its own memory. `LOAD` chooses what else it does.

use std::hash::{BuildHasher, RandomState};
use std::hint::black_box;
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};
use std::time::{Duration, Instant};

use futures_util::FutureExt;
use txhost_sdk::prelude::*;

static REQUESTS: AtomicU32 = AtomicU32::new(0);

#[txhost_sdk::main]
fn app() -> Router {
    let greeting = std::env::var("GREETING").unwrap_or_default();
    println!("loading with {greeting}");
    match std::env::var("LOAD").unwrap_or_default().as_str() {
        "clock" => _ = black_box(Instant::now()),
        "random" => _ = black_box(getrandom::u32()),
        "database" => _ = db::session().execute("select 1", ()).now_or_never(),
        "panic" => panic!("a setting is missing"),
        "exit" => std::process::exit(1),
        _ => {}
    }
    // A hash map that is made as the app loads has its seed from then.
    let at_load = RandomState::new().hash_one(0);
    Router::new()
        .route("/", get(async move || greeting))
        .route("/state", get(async move || Json(state(at_load))))
        .route("/remember/{text}", get(remember))
        .route("/find/{reversed}", get(find))
        .route("/hold/{mib}/{ms}", get(hold))
}

/// The load's hash, the instance's, a random number, and the instance's count of these requests.
fn state(at_load: u64) -> [u64; 4] {
    println!("answering");
    let count = REQUESTS.fetch_add(1, Relaxed) + 1;
    [at_load, RandomState::new().hash_one(0), getrandom::u64().unwrap_or(0), count.into()]
}

/// Leaves copies of the text in the memory that the instance started with, and beyond it.
async fn remember(Path(text): Path<String>) {
    for count in [1, 100, 200_000] {
        black_box(text.repeat(count).leak());
    }
}

/// Whether the text is anywhere in memory, after that has grown as far as `remember` takes it.
async fn find(Path(reversed): Path<String>) -> Json<bool> {
    let end = black_box(Vec::<u8>::with_capacity(8 << 20)).leak().as_ptr().addr() + (8 << 20);
    #[allow(unsafe_code)]
    // SAFETY: linear memory has no gaps, and no other thread exists.
    let at = |address| unsafe { std::ptr::with_exposed_provenance::<u8>(address).read_volatile() };
    let is_at = |start| reversed.bytes().rev().zip(start..).all(|(byte, place)| at(place) == byte);
    Json((1..end - reversed.len()).any(is_at))
}

async fn hold(Path((mib, ms)): Path<(usize, u64)>) {
    let held = black_box(vec![1_u8; mib << 20]);
    txhost_sdk::sleep(Duration::from_millis(ms)).await;
    black_box(held);
}
