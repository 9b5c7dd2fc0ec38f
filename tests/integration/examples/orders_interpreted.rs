//! The orders example in Python and in JavaScript.

use crate::support::*;

in_each_language! {
    Interpreted::orders:
    an_order_commits_and_a_shortage_undoes_its_lines,
    bad_requests_are_refused,
    a_deeply_nested_body_gets_400,
}

async fn an_order_commits_and_a_shortage_undoes_its_lines(app: &Interpreted) {
    let Interpreted { host, db, .. } = app;
    let order = |teapots| {
        json!({
            "customer": "ada",
            "lines": [{ "sku": "teapot", "quantity": teapots }, { "sku": "kettle", "quantity": 2 }],
        })
    };
    let placed = host.send("POST", "/orders", order(1)).await;
    assert_eq!(placed.status, 201, "{}", placed.text);
    assert_eq!(
        placed.json["lines"][1],
        json!({ "sku": "teapot", "quantity": 1, "price": "24.00" })
    );
    assert_eq!(host.get("/orders/1").await.json, placed.json);

    assert_eq!(host.send("POST", "/orders", order(5)).await.status, 409);
    assert_eq!(
        host.get("/orders/2").await.json,
        json!({ "status": 404, "title": "Not Found", "detail": "there is no such order" })
    );
    let twice =
        json!({ "customer": "ada", "lines": vec![json!({ "sku": "mug", "quantity": 1 }); 2] });
    assert_eq!(
        host.send("POST", "/orders", twice).await.json,
        json!({ "status": 409, "title": "Conflict" })
    );

    assert_eq!(db.run("select id from orders").await, ["1"]);
    assert_eq!(db.run("select sku from order_lines order by sku").await, ["kettle", "teapot"]);
    assert_eq!(db.run("select available from stock order by sku").await, ["98", "500", "4"]);
    assert_eq!(
        host.get("/stock").await.json[0],
        json!({ "sku": "kettle", "price": "39.90", "available": 98 })
    );
    let receipts = "select order_id || ': ' || total::numeric(10, 2) from receipts";
    eventually("the receipt is written", async || db.run(receipts).await == ["1: 103.80"]).await;
}

async fn bad_requests_are_refused(app: &Interpreted) {
    let host = &app.host;
    for path in ["/nowhere", "/orders/one", "/orders/9223372036854775808"] {
        assert_eq!(host.get(path).await.status, 404, "{path}");
    }
    let refused = host.send("DELETE", "/stock", Value::Null).await;
    assert_eq!((refused.status, refused.header("allow")), (405, "GET"));
    assert_eq!(host.open("POST", "/orders", "{".into()).await.unwrap().status(), 400);
    assert_eq!(host.send("POST", "/orders", json!({ "customer": "ada" })).await.status, 400);
}

async fn a_deeply_nested_body_gets_400(app: &Interpreted) {
    let deep = "[".repeat(1500) + &"]".repeat(1500);
    let status = app.host.open("POST", "/orders", deep).await.unwrap().status();
    assert_eq!(status, 400);
}
