//! Routing, and the responses that the host takes from a guest.

use crate::support::*;

#[tokio::test]
async fn a_stock_component_is_served_by_its_longest_prefix_in_a_sandbox() {
    let project = project(&(stock_at("short", "/a") + &stock_at("long", "/a/b/")));
    let host = project.serve().await;
    assert_eq!(host.get("/a/b/c?d=e").await.text, "hello from /a/b/c?d=e");
    for (path, name) in
        [("/a/sandbox", "short"), ("/a/b/sandbox", "long"), ("/a/bb/sandbox", "short")]
    {
        assert_eq!(
            host.get(path).await.text,
            format!(r#"env=[("NAME", "{name}")] files=false sockets=false"#)
        );
    }
    host.get("/ab").await.assert_problem(404, "no-route");
}

#[tokio::test]
async fn a_guest_that_gives_no_whole_response_has_failed() {
    let project = project(&stock_at("short", "/a"));
    let host = project.serve().await;
    host.get("/a/silent").await.assert_problem(500, "guest-failed");
    host.get("/a/unfinished").await.assert_problem(500, "guest-failed");
}

#[tokio::test]
async fn head_gives_the_length_of_the_body_that_it_leaves_out() {
    let project =
        project(&format!("[component.bench]\nsource = {:?}", guest("tests/guests/bench")));
    let host = project.serve().await;
    let head = host.send("HEAD", "/none", Value::Null).await;
    assert_eq!((head.status, head.header("content-length"), head.text.as_str()), (200, "2", ""));
    host.logged("HEAD").await;
    assert!(!host.log().contains("failed"), "{}", host.log());
}

fn writing_with_headers(headers: Value) -> Value {
    json!({ "steps": [insert(1)], "headers": headers })
}

#[tokio::test]
async fn a_wrong_length_or_too_long_a_header_rolls_back() {
    let app = App::start().await;
    let with_headers = |headers| app.post(writing_with_headers(headers));
    for wrong in [
        json!([["content-length", "3"]]),
        json!([["content-length", "9999"]]),
        json!([["content-length", "many"]]),
        json!([["x-long", "x".repeat(40_000)]]),
    ] {
        with_headers(wrong).await.assert_problem(500, "guest-failed");
    }
    assert_eq!(app.db.ids().await, NONE);
}

#[tokio::test]
async fn headers_of_one_connection_are_dropped_and_repeated_ones_kept() {
    let app = App::start().await;
    let with_headers = |headers| app.post(writing_with_headers(headers));
    let reply = with_headers(json!([["upgrade", "h2c"], ["x-a", "1:2"], ["x-a", ""]])).await;
    assert_eq!(reply.headers.get_all("x-a").iter().collect::<Vec<_>>(), ["1:2", ""]);
    assert!(!reply.headers.contains_key("upgrade"));
    assert_eq!(app.db.ids().await, [1]);
}

again_on_wasi_http! {
    a_wrong_length_or_too_long_a_header_rolls_back,
    headers_of_one_connection_are_dropped_and_repeated_ones_kept,
}
