//! Orders and their lines.

use serde::{Deserialize, Serialize};
use txhost_sdk::prelude::*;
use txhost_sdk::rust_decimal::Decimal;

use crate::stock;

#[derive(FromRow, Serialize)]
pub struct Line {
    sku: String,
    quantity: i32,
    price: Decimal,
}

#[derive(Serialize)]
pub struct Order {
    id: i64,
    customer: String,
    lines: Vec<Line>,
}

#[derive(Deserialize)]
pub struct NewOrder {
    customer: String,
    lines: Vec<NewLine>,
}

#[derive(Deserialize)]
struct NewLine {
    sku: String,
    quantity: i32,
}

pub async fn place(Json(mut new): Json<NewOrder>) -> Result<(StatusCode, Json<Order>)> {
    if new.lines.is_empty() || new.lines.iter().any(|line| line.quantity < 1) {
        return Err(Error::bad_request("an order needs lines, each with a quantity of 1 or more"));
    }
    let sql = "insert into orders (customer) values ($1) returning id";
    let id = db::session().execute(sql, (&new.customer,)).await?.scalar_one()?;
    // Taking stock in one order of SKUs keeps two requests from deadlocking.
    new.lines.sort_by(|a, b| a.sku.cmp(&b.sku));
    for line in &new.lines {
        // An error here undoes the order and its earlier lines.
        let price = stock::reserve(&line.sku, line.quantity).await?;
        let sql = "insert into order_lines values ($1, $2, $3, $4)";
        db::session().execute(sql, (id, &line.sku, line.quantity, price)).await?;
    }
    Ok((StatusCode::CREATED, show(Path(id)).await?))
}

pub async fn show(Path(id): Path<i64>) -> Result<Json<Order>> {
    let (id, customer) = db::session()
        .execute("select id, customer from orders where id = $1", (id,))
        .await?
        .one()?;
    let lines = db::session()
        .execute("select * from order_lines where order_id = $1 order by sku", (id,))
        .await?
        .all()?;
    Ok(Json(Order { id, customer, lines }))
}
