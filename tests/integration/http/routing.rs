//! Routing, protocols, the sandbox and outbound calls.

use bytes::Bytes;
use http_body_util::Full;
use hyper_util::rt::{TokioExecutor, TokioIo};
use tokio::net::{TcpListener, TcpStream};

use crate::support::app::*;

fn stock_at(name: &str, route: &str) -> String {
    format!(
        "[component.{name}]\nsource = {:?}\nroute = '{route}'\nenv = {{ NAME = '{name}' }}\n",
        guest("tests/guests/stock")
    )
}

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

#[tokio::test]
pub async fn headers_and_lengths_are_checked_and_those_of_one_connection_dropped() {
    let app = App::start().await;
    let with_headers =
        |headers: Value| app.post(json!({ "steps": [insert(1)], "headers": headers }));
    for wrong in [
        json!([["content-length", "3"]]),
        json!([["content-length", "9999"]]),
        json!([["content-length", "many"]]),
        json!([["x-long", "x".repeat(40_000)]]),
    ] {
        with_headers(wrong).await.assert_problem(500, "guest-failed");
    }
    assert_eq!(app.db.ids().await, NONE);
    let reply = with_headers(json!([["upgrade", "h2c"], ["x-a", "1:2"], ["x-a", ""]])).await;
    assert_eq!(reply.headers.get_all("x-a").iter().collect::<Vec<_>>(), ["1:2", ""]);
    assert!(!reply.headers.contains_key("upgrade"));
    assert_eq!(app.db.ids().await, [1]);
}

#[tokio::test]
pub async fn http2_commits_too() {
    let app = App::start().await;
    let socket = TokioIo::new(TcpStream::connect(app.address).await.unwrap());
    let (mut sender, connection) =
        hyper::client::conn::http2::handshake(TokioExecutor::new(), socket).await.unwrap();
    tokio::spawn(connection);
    let body = Full::new(Bytes::from(json!({ "steps": [insert(1)] }).to_string()));
    let response = sender
        .send_request(::http::Request::post("http://localhost/").body(body).unwrap())
        .await
        .unwrap();
    assert_eq!((response.version(), response.status().as_u16()), (::http::Version::HTTP_2, 200));
    assert_eq!(app.db.ids().await, [1]);
}

#[tokio::test]
async fn a_handler_without_sql_works_while_the_database_is_down() {
    let port = TcpListener::bind("127.0.0.1:0").await.unwrap().local_addr().unwrap().port();
    let setup = Setup { database: "acquire_timeout = '300ms'", ..Setup::default() };
    let project = project(&setup.config(&format!("postgres://app:hunter2@127.0.0.1:{port}/shop")));
    let host = project.serve().await;
    host.run([sleep(1)]).await.ok();
    let entry = &host.probe([insert(1)]).await[0];
    assert_error(entry, "unavailable", "no-connection");
    assert_eq!(entry["error"]["status"], 503);
    assert!(!entry.to_string().contains("127.0.0.1"));
    host.logged(&format!("cannot connect to 127.0.0.1:{port}")).await;
    let report = project.fails(&["check"], &["database main", &format!("127.0.0.1:{port}")]).await;
    assert!(!(host.log() + &report).contains("hunter2"));
}

#[tokio::test]
pub async fn outbound_calls_reach_only_the_allowed_origins() {
    let project = project(&stock_at("peer", "/"));
    let (allowed, other) = (project.serve().await, project.serve().await);
    let app = App::with_component(&format!(
        "allow_http = ['http://{}']\nmax_outbound = 2",
        allowed.address
    ))
    .await;
    let fetch = |url: String| with(op("fetch"), "url", url);
    let results = app
        .probe([
            fetch(format!("http://{}/x", other.address)),
            fetch(format!("https://{}/x", allowed.address)),
            fetch(format!("http://{}/x?y", allowed.address)),
            fetch(format!("http://{}", allowed.address)),
            fetch(format!("http://{}/x", allowed.address)),
        ])
        .await;
    assert!(
        results[..2].iter().all(|entry| entry.to_string().contains("allow_http")),
        "{results:?}"
    );
    assert_eq!(results[2], json!({ "status": 200, "body": "hello from /x?y" }));
    assert_eq!(results[3]["status"], 200);
    assert!(results[4].to_string().contains("ConnectionLimitReached"), "{}", results[4]);
}
