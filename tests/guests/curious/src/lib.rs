//! Reads its environment while it builds its router, which rules out a snapshot.

use txhost_sdk::prelude::*;

#[txhost_sdk::main]
fn app() -> Router {
    Router::new().route("/", get(std::env::var("GREETING").unwrap_or_default()))
}
