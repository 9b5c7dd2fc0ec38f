//! One handler and no router: what the benchmark compares a router with.

#[txhost_sdk::main]
async fn handle() -> &'static str {
    "ok"
}
