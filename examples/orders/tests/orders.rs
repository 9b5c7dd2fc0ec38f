//! The shop's tests. `cargo test` builds the guest and starts PostgreSQL.

use anyhow::Result;
use serde_json::{Value, json};
use txhost::testing::TestApp;
use txhost::testing::http::Request;

fn order(customer: &str, teapots: i32) -> Value {
    json!({ "customer": customer, "note": "gift", "lines": [{ "sku": "kettle", "quantity": 1 }, { "sku": "teapot", "quantity": teapots }] })
}

async fn count(app: &TestApp, table: &str) -> Result<i64> {
    Ok(app.query(&format!("select count(*) from {table}"), &[]).await?[0].get(0))
}

#[tokio::test]
async fn a_shortage_undoes_the_lines_already_written() -> Result<()> {
    let app = TestApp::shared(".").await?;
    assert_eq!(app.post("/orders", order("ada", 5)).await?.status, 201);
    assert_eq!(app.post("/orders", order("bob", 1)).await?.status, 409);
    assert_eq!((count(&app, "orders").await?, count(&app, "order_lines").await?), (1, 2));
    assert_eq!(app.get("/stock").await?.json::<Value>()?[0]["available"], 99);
    Ok(())
}

#[tokio::test]
async fn listing_orders_takes_two_statements_however_many_there_are() -> Result<()> {
    let app = TestApp::shared(".").await?;
    app.execute("update stock set available = 1000", &[]).await?;
    for placed in 1..=20 {
        app.post("/orders", order("ada", placed)).await?;
        let response = app.get("/orders").await?;
        assert_eq!(response.statements.len(), 2);
        assert_eq!(response.json::<Vec<Value>>()?.last().unwrap()["lines"][1]["quantity"], placed);
    }
    Ok(())
}

#[tokio::test]
async fn a_patch_tells_absent_from_null_and_notices_a_stale_version() -> Result<()> {
    let app = TestApp::shared(".").await?;
    let path =
        format!("/orders/{}", app.post("/orders", order("ada", 1)).await?.json::<Value>()?["id"]);
    let renamed: Value = app.patch(&path, json!({ "customer": "bob" })).await?.json()?;
    assert_eq!([&renamed["customer"], &renamed["note"]], ["bob", "gift"]);
    assert_eq!(app.patch(&path, json!({ "note": null, "version": 0 })).await?.status, 409);
    assert_eq!(
        app.patch(&path, json!({ "note": null, "version": 1 })).await?.json::<Value>()?["note"],
        Value::Null
    );
    assert_eq!(app.patch(&path, json!({ "customer": null })).await?.status, 422);
    Ok(())
}

#[tokio::test]
async fn the_export_streams_every_line_and_keeps_formulas_as_text() -> Result<()> {
    let app = TestApp::shared(".").await?;
    app.post("/orders", order("=1+1,\"x\"", 1)).await?;
    app.execute(
        "insert into orders (customer) select repeat('c', 500) from generate_series(1, 2500)",
        &[],
    )
    .await?;
    app.execute(
        "insert into order_lines select id, 'mug', 1, 7.5 from orders where note is null",
        &[],
    )
    .await?;
    let text = app.get("/orders.csv").await?.text();
    assert_eq!(text.lines().count(), 2503);
    assert!(text.lines().nth(1).unwrap().ends_with(r#","'=1+1,""x""",kettle,1,39.90"#));
    Ok(())
}

#[tokio::test]
async fn concurrent_orders_never_oversell() -> Result<()> {
    let app = TestApp::separate(".").await?;
    let responses =
        futures_util::future::try_join_all((0..12).map(|_| app.post("/orders", order("ada", 1))))
            .await?;
    assert_eq!(responses.iter().filter(|response| response.status == 201).count(), 5);
    assert_eq!(count(&app, "orders").await?, 5);
    Ok(())
}

#[tokio::test]
async fn a_repeated_order_is_placed_once_and_gets_one_receipt() -> Result<()> {
    let app = TestApp::shared(".").await?;
    let place = |key, teapots| {
        let request = Request::post("/orders").header("content-type", "application/json");
        request.header("idempotency-key", key).body(order("ada", teapots).to_string())
    };
    let first = app.send(place("a", 1)?).await?;
    assert_eq!(app.send(place("a", 1)?).await?.body, first.body);
    assert_eq!(app.send(place("b", 99)?).await?.status, 409);

    assert_eq!((app.run_jobs().await?, count(&app, "orders").await?), (1, 1));
    let total = app.query("select total::text from receipts", &[]).await?;
    assert_eq!(total[0].get::<_, &str>(0), "63.90");
    Ok(())
}
