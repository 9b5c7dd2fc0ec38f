//! Each limit refuses, names itself, and leaves no write behind.

use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;

use crate::support::app::*;

/// All that the host answers to some bytes, up to its closing of the connection.
pub async fn exchange(app: &App, request: &str) -> String {
    let mut socket = TcpStream::connect(app.address).await.unwrap();
    socket.write_all(request.as_bytes()).await.unwrap();
    let mut answer = Vec::new();
    let _ = socket.read_to_end(&mut answer).await;
    String::from_utf8_lossy(&answer).into_owned()
}

#[tokio::test]
pub async fn a_large_body_is_refused_whether_declared_or_chunked() {
    let app = App::with_component("max_body = '4MiB'").await;
    app.post(json!({ "steps": [insert(1)], "filler": "x".repeat(3 << 20) })).await.ok();
    app.post(json!({ "steps": [insert(2)], "filler": "x".repeat(5 << 20) }))
        .await
        .assert_problem(413, "body-too-large");
    let head = "POST / HTTP/1.1\r\nhost: a\r\nconnection: close\r\n";
    assert!(
        exchange(&app, &format!("{head}content-length: 999999999\r\n\r\n"))
            .await
            .contains("body-too-large")
    );
    let chunked = format!(
        "{head}transfer-encoding: chunked\r\n\r\n500000\r\n{}\r\n0\r\n\r\n",
        "x".repeat(5 << 20)
    );
    assert!(exchange(&app, &chunked).await.contains("body-too-large"));
    assert_eq!(app.db.ids().await, [1]);
}

#[tokio::test]
pub async fn slow_and_malformed_clients_are_dropped() {
    let app = Setup {
        host: "header_timeout = '200ms'",
        component: "timeout = '500ms'",
        ..Setup::default()
    }
    .start()
    .await;
    for stalled in ["", "P", "POST / HTTP/1.1\r\nhost: a"] {
        assert!(!exchange(&app, stalled).await.contains("200 OK"));
    }
    assert!(
        exchange(&app, "POST / HTTP/1.1\r\nhost: a\r\ncontent-length: 9\r\n\r\n{")
            .await
            .contains("request-timeout")
    );
    assert!(exchange(&app, "\0\0\0 nonsense\r\n\r\n").await.contains("400"));
    assert!(
        exchange(&app, "POST / HTTP/1.0\r\ncontent-length: 2\r\n\r\n{}").await.contains("200 OK")
    );
}

#[tokio::test]
async fn too_many_waiting_invocations_get_503() {
    let app =
        Setup { host: "max_concurrent = 1\nmax_waiting = 1", ..Setup::default() }.start().await;
    app.db.run("begin; lock t").await;
    let crowd = async {
        eventually("the first waits for the lock", async || {
            app.db
                .number(
                    "select count(*) from pg_locks where not granted and relation = 't'::regclass",
                )
                .await
                > 0
        })
        .await;
        let (refused, waiting) = futures_util::future::select(
            Box::pin(app.run([insert(2)])),
            Box::pin(app.run([insert(2)])),
        )
        .await
        .factor_first();
        refused.assert_problem(503, "overloaded");
        assert_eq!(refused.header("retry-after"), "1");
        app.db.run("commit").await;
        waiting.await.ok();
    };
    tokio::join!(app.run([insert(1)]), crowd).0.ok();
    assert_eq!(app.db.ids().await, [1, 2]);
}

#[tokio::test]
async fn sql_parameters_and_results_are_bounded() {
    let app =
        App::with_component("max_sql = '1KiB'\nmax_params = '8KiB'\nmax_result = '64KiB'").await;
    for (step, reason, advice) in [
        (sql(&format!("select '{}'", "x".repeat(2000))), "sql-too-long", "max_sql"),
        (bound("select $1::text", json!(["x".repeat(9000)])), "params-too-large", "max_params"),
        (sql("select generate_series(1, 10000000000)"), "result-too-large", "stream"),
        (sql("select repeat('x', 100000)"), "result-too-large", "stream"),
        (sql("select repeat('x', 50000000)"), "result-too-large", "stream"),
    ] {
        let entry = &app.probe([insert(1), step]).await[1];
        assert_error(entry, "limit", reason);
        assert!(entry.to_string().contains(advice), "{entry}");
    }
    app.run([insert(1), sql("select generate_series(1, 1000000)")])
        .await
        .assert_problem(500, "transaction-aborted");
    app.run(vec![sql("select repeat('x', 50000)"); 3]).await.ok();
    assert_eq!(app.db.ids().await, NONE);
}

#[tokio::test]
async fn guest_output_is_bounded_and_cannot_forge_a_line() {
    let app = App::with_component("max_log = '2KiB'").await;
    app.run([
        with(op("print"), "text", "one\rFORGED \u{1b}[2J\nFORGED"),
        with(op("print"), "text", "x".repeat(100_000)),
    ])
    .await
    .ok();
    app.logged("max_log").await;
    let log = app.log();
    assert!(log.contains("FORGED") && log.len() < 5000 && !log.contains(['\r', '\u{1b}']), "{log}");
    assert!(
        log.lines().filter(|line| line.contains("FORGED")).all(|line| line.contains("guest")),
        "{log}"
    );
}

#[tokio::test]
async fn a_guest_needs_room_for_a_large_value_only_once() {
    let app = App::with_component("memory = '32MiB'").await;
    let echo = with(sql("select repeat('x', 17 << 20)"), "op", "echo");
    assert_eq!(app.run([with(echo, "then", "select length($1::text)")]).await.cell(), 17 << 20);
}

#[tokio::test]
async fn a_body_that_nobody_is_sent_still_meets_the_deadline() {
    let app = App::with_component("timeout = '300ms'").await;
    let endless = json!({ "steps": [insert(1)], "status": 204, "events": vec![sleep(1); 5000] });
    app.post(endless).await.assert_problem(504, "timeout");
    assert_eq!(app.db.ids().await, NONE);
}
