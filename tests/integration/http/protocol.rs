//! What the HTTP specifications ask of the host's own answers, and of what it passes on.

use bytes::Bytes;
use http_body_util::{BodyExt, Full};
use hyper::client::conn::http2::{SendRequest, handshake};
use hyper_util::rt::{TokioExecutor, TokioIo};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;

use crate::runtime::limits::exchange;
use crate::support::app::*;

pub async fn http2(client: &Client) -> SendRequest<Full<Bytes>> {
    let socket = TokioIo::new(TcpStream::connect(client.address).await.unwrap());
    let (sender, connection) = handshake(TokioExecutor::new(), socket).await.unwrap();
    tokio::spawn(connection);
    sender
}

#[tokio::test]
async fn a_head_is_held_to_the_specification_and_to_its_exact_limit() {
    let app = App::with_component("route = '/café'").await;
    let request = |line: &str, fields: &str| {
        format!("{line} HTTP/1.1\r\n{fields}connection: close\r\ncontent-length: 2\r\n\r\n")
    };
    let post = |fields: &str| request("POST /caf%C3%A9", fields);
    let of_size = |size: usize| {
        post(&format!("host: a\r\nx: {}\r\n", "x".repeat(size - post("host: a\r\nx: \r\n").len())))
    };
    let with_fields = |count| {
        post(&((3..count).map(|n| format!("x-{n}: 1\r\n")).collect::<String>() + "host: a\r\n"))
    };
    for (head, status) in [
        (post("host: [::1]:80\r\n"), 200),
        (post(""), 400),
        (post("host: a\r\nhost: a\r\n"), 400),
        (post("host: me@a\r\n"), 400),
        (post("host: a:b\r\n"), 400),
        (post("host: a/b\r\n"), 400),
        (of_size(65_536), 200),
        (of_size(65_537), 431),
        (of_size(3 << 20), 431),
        (with_fields(1000), 200),
        (with_fields(1001), 431),
        (request("POST /%63af%c3%a9/x", "host: a\r\n"), 200),
        (request("POST /caf%C3%A9%2Fx", "host: a\r\n"), 404),
        (request("POST http://b/caf%C3%A9", "host: a\r\n"), 200),
        (request("OPTIONS *", "host: a\r\n"), 200),
        (request("CONNECT a:1", "host: a:1\r\n"), 501),
        (
            "POST /caf%C3%A9 HTTP/1.1\r\nhost: a\r\ntransfer-encoding: gzip, chunked\r\n\r\n"
                .into(),
            501,
        ),
    ] {
        let answer = exchange(&app, &format!("{head}{{}}")).await;
        assert!(answer.starts_with(&format!("HTTP/1.1 {status}")), "{head:.200} got {answer}");
    }
}

#[tokio::test]
async fn http2_gets_no_body_for_head_and_its_cookies_joined() {
    let app = App::with_component("route = '/app'").await;
    let mut sender = http2(&app).await;
    let (head, body) = sender
        .send_request(::http::Request::head("http://a/other").body(Full::default()).unwrap())
        .await
        .unwrap()
        .into_parts();
    assert!(head.status == 404 && head.headers["content-length"] != "0");
    assert_eq!(body.collect().await.unwrap().to_bytes(), "");

    let request = || {
        ::http::Request::post("http://a/app")
            .header("cookie", "a=é".as_bytes())
            .header("cookie", "b=2")
    };
    let who = || Full::from(r#"{"who": true}"#);
    let body = sender.send_request(request().body(who()).unwrap()).await.unwrap().into_body();
    assert_eq!(body.collect().await.unwrap().to_bytes(), r#"["127.0.0.1",false,["a=é; b=2"]]"#);
    assert_eq!(
        sender
            .send_request(request().header("host", "b").body(who()).unwrap())
            .await
            .unwrap()
            .status(),
        400
    );
}

#[tokio::test]
async fn every_refusal_reaches_a_client_that_sends_its_whole_body_first() {
    let app = App::with_component(
        "route = '/app'\ntenant = { header = 'x-tenant', schema = 't_{}' }\nmax_body = '1MiB'",
    )
    .await;
    for (start, code) in [
        ("/other HTTP/1.1", "no-route"),
        ("/app HTTP/1.1", "bad-tenant"),
        ("/app HTTP/1.1\r\nx-tenant: a\r\nexpect: 100-continue", "body-too-large"),
    ] {
        let request = format!(
            "POST {start}\r\nhost: a\r\ncontent-length: {}\r\n\r\n{}",
            16 << 20,
            " ".repeat(16 << 20)
        );
        assert!(exchange(&app, &request).await.contains(code));
    }
    app.project.write("upload", vec![b' '; 8 << 20]);
    let url = format!("http://{}/app", app.address);
    let arguments = [
        "-s",
        "--noproxy",
        "*",
        "--http2-prior-knowledge",
        "-H",
        "x-tenant: a",
        "--data-binary",
        "@upload",
        &url,
    ];
    let curl = std::process::Command::new("curl")
        .args(arguments)
        .current_dir(app.project.path())
        .output()
        .unwrap();
    assert!(String::from_utf8_lossy(&curl.stdout).contains("body-too-large"), "{curl:?}");
}

#[tokio::test]
async fn a_connection_that_was_accepted_is_answered_at_a_shutdown() {
    let mut app = App::start().await;
    let body = |id| json!({ "steps": [insert(id)] }).to_string();
    let mut clients = Vec::new();
    for (id, sent) in [(1, 0), (2, 20), (3, 70)] {
        let request = format!(
            "POST / HTTP/1.1\r\nhost: a\r\ncontent-length: {}\r\n\r\n{}",
            body(id).len(),
            body(id)
        );
        let mut socket = TcpStream::connect(app.address).await.unwrap();
        socket.write_all(&request.as_bytes()[..sent]).await.unwrap();
        clients.push((socket, request[sent..].to_owned()));
    }
    app.signal(nix::sys::signal::Signal::SIGTERM);
    app.logged("shutting down").await;
    for (mut socket, rest) in clients {
        let mut answer = String::new();
        socket.write_all(rest.as_bytes()).await.unwrap();
        socket.read_to_string(&mut answer).await.unwrap();
        assert!(answer.starts_with("HTTP/1.1 200"), "{answer}");
    }
    assert!(app.host.exit().await.success());
    assert_eq!(app.db.ids().await, [1, 2, 3]);
}

#[tokio::test]
async fn a_key_has_no_effect_on_a_safe_method() {
    let app = App::migrated("idempotency = true").await;
    let keyed = app.with_header("idempotency-key", "k");
    let poll = async || {
        keyed.send("GET", "/", json!({ "steps": [sql("select count(*) from t")] })).await.cell()
    };
    assert_eq!(poll().await, 0);
    keyed.run([insert(1)]).await.ok();
    assert_eq!(poll().await, 1);
}
