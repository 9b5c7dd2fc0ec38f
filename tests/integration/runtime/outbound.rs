//! A guest's own HTTP calls.

use tokio::io::{AsyncBufReadExt, AsyncReadExt, AsyncWriteExt, BufReader};
use tokio::net::TcpListener;

use crate::support::*;

#[tokio::test]
async fn a_wildcard_never_reaches_an_inner_address() {
    let peer = Receiver::start().await;
    let port = peer.url.rsplit(':').next().unwrap();
    let app = App::with_component(&format!(
        "allow_http = ['http://*:{port}', 'http://localhost:{port}']"
    ))
    .await;
    let urls = ["127.0.0.1", "[::ffff:127.0.0.1]", "2130706433", "localhost"]
        .map(|host| fetch(&format!("http://{host}:{port}/x")));
    let results = app.probe(urls).await;
    assert!(
        results[..3].iter().all(|entry| entry.to_string().contains("inner address")),
        "{results:?}"
    );
    assert_eq!((&results[3]["status"], peer.at("/x").len()), (&json!(200), 1));
}

#[tokio::test]
async fn calls_and_traces_trust_the_roots_that_the_environment_names() {
    let site = https_project();
    issue_site_certificate(&site, "ca");
    let peer = site.serve().await;
    let url = format!("https://{}", peer.client_after("listening on https://").address);
    let mut caller =
        project(&format!("[component.script]\n{}\nallow_http = [{url:?}]", script_source()));
    assert!(caller.serve().await.probe([fetch(&url)]).await[0].to_string().contains("Tls"));

    let root = site.path().join("ca.crt").display().to_string();
    for (variable, path) in
        [("SSL_CERT_FILE", "/first"), ("OTEL_EXPORTER_OTLP_CERTIFICATE", "/second")]
    {
        let variables = [
            (variable, root.clone()),
            ("OTEL_EXPORTER_OTLP_TRACES_ENDPOINT", format!("{url}{path}")),
            ("OTEL_BSP_SCHEDULE_DELAY", "50".into()),
        ];
        caller.env = variables.map(|(name, value)| (name.to_owned(), value)).into();
        let host = caller.serve().await;
        assert_eq!(
            host.probe([fetch(&url)]).await[0]["status"] == 200,
            variable == "SSL_CERT_FILE"
        );
        peer.logged(path).await;
    }
}

#[tokio::test]
async fn an_upload_goes_on_after_an_early_success_and_an_empty_one_has_a_length() {
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let url = format!("http://{}", listener.local_addr().unwrap());
    let app = App::with_component(&format!("allow_http = [{url:?}]")).await;
    for size in [0, 20 << 20] {
        let peer = async {
            let (mut socket, mut head) =
                (BufReader::new(listener.accept().await.unwrap().0), String::new());
            while !head.ends_with("\r\n\r\n") {
                assert!(socket.read_line(&mut head).await.unwrap() > 0);
            }
            socket
                .write_all(b"HTTP/1.1 202 Accepted\r\ncontent-length: 2\r\n\r\nok")
                .await
                .unwrap();
            socket.read_exact(&mut vec![0; size]).await.unwrap();
            head
        };
        let (results, head) = tokio::join!(app.probe([with(fetch(&url), "size", size)]), peer);
        assert_eq!(results[0], json!({ "status": 202, "body": "ok" }));
        assert!(head.contains(&format!("content-length: {size}\r\n")), "{head}");
    }
}

#[tokio::test]
async fn bodies_that_are_never_sent_pin_little() {
    let project =
        project(&format!("[component.stock]\nsource = {:?}", guest("tests/guests/stock")));
    let taken: usize = project.serve().await.get("/hoard").await.text.parse().unwrap();
    assert!((1..32 << 20).contains(&taken), "{taken}");
}

#[tokio::test]
async fn outbound_calls_reach_only_the_allowed_origins() {
    let project = project(&stock_at("peer", "/"));
    let (allowed, other) = (project.serve().await, project.serve().await);
    let app = App::with_component(&format!(
        "allow_http = ['http://{}']\nmax_outbound = 2",
        allowed.address
    ))
    .await;
    let fetch = |url: String| fetch(&url);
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

again_on_wasi_http! {
    outbound_calls_reach_only_the_allowed_origins,
}
