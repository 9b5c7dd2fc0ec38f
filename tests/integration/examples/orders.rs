//! `txhost dev` on the orders example, as `make run` starts it.

use nix::sys::signal::Signal;

use crate::support::*;

#[tokio::test]
async fn an_order_commits_a_shortage_undoes_its_lines_and_data_survives_a_restart() {
    guest("examples/orders");
    let (mut project, example) = (project(""), repository().join("examples/orders"));
    project.env.push(("PORT".into(), "0".into()));
    let dev =
        || Host::start(project.command(&["dev", example.to_str().unwrap(), "--data", "data"]));
    let order = |teapots| {
        json!({
            "customer": "ada",
            "lines": [{ "sku": "kettle", "quantity": 2 }, { "sku": "teapot", "quantity": teapots }],
        })
    };

    let mut host = dev().await;
    assert_eq!(host.send("POST", "/orders", order(1)).await.status, 201);
    assert_eq!(host.send("POST", "/orders", order(5)).await.status, 409);
    let missing = host.get("/orders/2").await;
    assert_eq!(
        missing.json,
        json!({ "status": 404, "title": "Not Found", "detail": "there is no such order" })
    );
    let twice =
        json!({ "customer": "ada", "lines": vec![json!({ "sku": "mug", "quantity": 1 }); 2] });
    assert_eq!(
        host.send("POST", "/orders", twice).await.json,
        json!({ "status": 409, "title": "Conflict" })
    );
    host.signal(Signal::SIGINT);
    assert!(host.exit().await.success());
    assert!(!project.path().join("data/postgres/data/postmaster.pid").exists());

    let host = dev().await;
    assert_eq!(host.get("/orders/1").await.json["lines"][1]["price"], "24.00");
    let stock = host.get("/stock").await.json;
    assert_eq!(
        [&stock[0]["available"], &stock[1]["available"], &stock[2]["available"]],
        [98, 500, 4]
    );
}
