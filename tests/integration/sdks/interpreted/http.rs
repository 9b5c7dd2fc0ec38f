//! Requests, responses and failures.

use crate::support::*;

in_each_language! {
    Interpreted::checks:
    a_request_arrives_whole,
    a_body_that_is_left_out_keeps_its_length,
    failures_roll_back_and_give_nothing_away,
}

async fn a_request_arrives_whole(app: &Interpreted) {
    let client = app.host.with_header("host", "shop.test").with_header("x-name", "ada");
    let reply = client.get("/checks/request/a%2F%C3%A9?q=b+%26").await;
    assert_eq!(reply.json, json!(["a/é", "b &", "ada", "shop.test"]));
    assert_eq!(reply.headers.get_all("set-cookie").iter().collect::<Vec<_>>(), ["a=1", "b=2"]);
}

async fn a_body_that_is_left_out_keeps_its_length(app: &Interpreted) {
    let head = app.host.send("HEAD", "/checks/bodiless/200", Value::Null).await;
    assert_eq!((head.status, head.header("content-length")), (200, "5"));
    assert_eq!(app.host.get("/checks/bodiless/304").await.status, 304);
    assert_eq!(app.host.get("/checks/bodiless/200").await.status, 500);
}

async fn failures_roll_back_and_give_nothing_away(app: &Interpreted) {
    app.check("failure", json!("none"), 204, &[1]).await;
    for (how, status, title) in [
        ("exception", 500, "Internal Server Error"),
        ("bad-header", 500, "Internal Server Error"),
        ("duplicate", 409, "Conflict"),
        ("no-row", 404, "Not Found"),
    ] {
        let reply = app.check("failure", json!(how), status, &[]).await;
        assert_eq!(reply.json, json!({ "status": status, "title": title }));
        assert_eq!(reply.header("content-type"), "application/problem+json");
    }
    app.host.logged("a secret cause").await;
    let ignored = app.check("failure", json!("ignored"), 500, &[]).await;
    ignored.assert_problem(500, "transaction-aborted");
}
