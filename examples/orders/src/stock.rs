//! What is for sale.

use serde::Serialize;
use txhost_sdk::prelude::*;
use txhost_sdk::rust_decimal::Decimal;

#[derive(FromRow, Serialize)]
pub struct Item {
    sku: String,
    price: Decimal,
    available: i32,
}

pub async fn list() -> Result<Json<Vec<Item>>> {
    Ok(Json(db::session().execute("select * from stock order by sku", ()).await?.all()?))
}

/// Takes goods out of stock, and returns their unit price.
pub async fn reserve(sku: &str, quantity: i32) -> Result<Decimal> {
    let sql = "update stock set available = available - $2 where sku = $1 and available >= $2 returning price";
    let price = db::session().execute(sql, (sku, quantity)).await?.scalar()?;
    price.ok_or_else(|| Error::conflict(format!("there is not enough {sku} in stock")))
}
