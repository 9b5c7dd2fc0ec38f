//! The limits on a request's size and time, and on the number of requests.

use crate::support::*;

#[tokio::test]
async fn a_large_body_is_refused_whether_declared_or_chunked() {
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
async fn slow_clients_are_dropped() {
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
}

#[tokio::test]
async fn too_many_waiting_invocations_get_503() {
    let app =
        Setup { host: "max_concurrent = 1\nmax_waiting = 1", ..Setup::default() }.start().await;
    app.db.run("begin; lock t").await;
    let crowd = async {
        eventually("the first request waits for the lock", async || {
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
async fn a_body_that_nobody_is_sent_still_meets_the_deadline() {
    let app = App::with_component("timeout = '300ms'").await;
    let endless = json!({ "steps": [insert(1)], "status": 204, "events": vec![sleep(1); 5000] });
    app.post(endless).await.assert_problem(504, "timeout");
    assert_eq!(app.db.ids().await, NONE);
}

again_on_wasi_http! {
    a_large_body_is_refused_whether_declared_or_chunked,
    slow_clients_are_dropped,
}
