//! What the HTTP specifications ask of the host's own answers, and of what it passes on.

use bytes::Bytes;
use http_body_util::{BodyExt, Full};

use crate::support::*;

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
async fn http2_gets_no_body_for_head() {
    let app = App::with_component("route = '/app'").await;
    let mut sender = http2(&app).await;
    let (head, body) = sender
        .send_request(http::Request::head("http://a/other").body(Full::default()).unwrap())
        .await
        .unwrap()
        .into_parts();
    assert!(head.status == 404 && head.headers["content-length"] != "0");
    assert_eq!(body.collect().await.unwrap().to_bytes(), "");
}

fn with_two_cookies() -> http::request::Builder {
    http::Request::post("http://a/app").header("cookie", "a=é".as_bytes()).header("cookie", "b=2")
}

fn who() -> Full<Bytes> {
    Full::from(r#"{"who": true}"#)
}

#[tokio::test]
async fn http2_cookies_are_joined() {
    let app = App::with_component("route = '/app'").await;
    let mut sender = http2(&app).await;
    let request = with_two_cookies;
    let body = sender.send_request(request().body(who()).unwrap()).await.unwrap().into_body();
    assert_eq!(body.collect().await.unwrap().to_bytes(), r#"["127.0.0.1",false,["a=é; b=2"]]"#);
}

#[tokio::test]
async fn an_http2_host_that_contradicts_the_authority_gets_400() {
    let app = App::with_component("route = '/app'").await;
    let mut sender = http2(&app).await;
    let request = with_two_cookies;
    assert_eq!(
        sender
            .send_request(request().header("host", "b").body(who()).unwrap())
            .await
            .unwrap()
            .status(),
        400
    );
}

const CHOOSY: &str =
    "route = '/app'\ntenant = { header = 'x-tenant', schema = 't_{}' }\nmax_body = '1MiB'";

#[tokio::test]
async fn every_refusal_reaches_a_client_that_sends_its_whole_body_first() {
    let app = App::with_component(CHOOSY).await;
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
}

#[tokio::test]
async fn a_refusal_reaches_an_http2_client_in_mid_upload() {
    let app = App::with_component(CHOOSY).await;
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
async fn http2_commits_too() {
    let app = App::start().await;
    let mut sender = http2(&app).await;
    let body = Full::new(Bytes::from(json!({ "steps": [insert(1)] }).to_string()));
    let response = sender
        .send_request(http::Request::post("http://localhost/").body(body).unwrap())
        .await
        .unwrap();
    assert_eq!((response.version(), response.status().as_u16()), (http::Version::HTTP_2, 200));
    assert_eq!(app.db.ids().await, [1]);
}

#[tokio::test]
async fn a_malformed_request_gets_400() {
    let app = App::start().await;
    assert!(exchange(&app, "\0\0\0 nonsense\r\n\r\n").await.contains("400"));
}

#[tokio::test]
async fn a_request_of_http_1_0_is_served() {
    let app = App::start().await;
    assert!(
        exchange(&app, "POST / HTTP/1.0\r\ncontent-length: 2\r\n\r\n{}").await.contains("200 OK")
    );
}

again_on_wasi_http! {
    http2_commits_too,
    a_malformed_request_gets_400,
    a_request_of_http_1_0_is_served,
}
