//! A small shop: stock, orders and their lines.
//!
//! No function here takes a session or a transaction. Each request has one, and the host ends it.

mod export;
mod orders;
mod receipts;
mod stock;

use txhost_sdk::prelude::*;

#[txhost_sdk::main]
fn app() -> Router {
    Router::new()
        .route("/stock", get(stock::list))
        .route("/orders", get(orders::list).post(orders::place))
        .route("/orders/{id}", get(orders::show).patch(orders::change))
        .route("/orders.csv", get(export::orders))
}

#[txhost_sdk::jobs]
fn jobs() -> Jobs {
    Jobs::new().on(receipts::SEND, receipts::send)
}
