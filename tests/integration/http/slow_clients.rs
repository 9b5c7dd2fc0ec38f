//! Clients that read slowly or not at all, and responses that flow for long.

use std::time::Duration;

use futures_util::future::join_all;
use http_body_util::{BodyExt, Full};

use crate::support::*;

fn event_stream(steps: impl serde::Serialize, events: impl serde::Serialize) -> Value {
    json!({ "steps": steps, "headers": [["content-type", "text/event-stream"]], "events": events })
}

#[tokio::test]
async fn unread_responses_fill_a_limit_and_the_one_refused_writes_nothing() {
    let app = Setup { host: "max_buffered = '16MiB'", ..Setup::default() }.start().await;
    let (mut sender, mut unread) = (http2(&app).await, Vec::new());
    let script = |id| json!({ "steps": [insert(id)], "pad": 1_000_000 });
    loop {
        let body = Full::from(script(unread.len() as i32).to_string());
        let response = sender
            .send_request(http::Request::post("http://a/").body(body).unwrap())
            .await
            .unwrap();
        if response.status() == 503 {
            break;
        }
        unread.push(response);
        assert!(unread.len() < 30);
    }
    assert_eq!(app.db.ids().await.len(), unread.len());
    app.run([sql("select 1")]).await.ok();
    drop((unread, sender));
    eventually("there is room again", async || app.post(script(-1)).await.status == 200).await;
}

#[tokio::test]
async fn a_client_that_stops_reading_keeps_its_connection_only_while_nobody_waits() {
    let app = App::with_database("pool_size = 2\nacquire_timeout = '20s'").await;
    let download = async |id| {
        app.open("POST", "/", json!({ "steps": [insert(id)], "pad": 20 << 20 }).to_string())
            .await
            .unwrap()
    };
    let paused = download(1).await;
    tokio::time::sleep(Duration::from_millis(2500)).await;
    assert!(paused.into_body().collect().await.is_ok());

    let stalled = download(2).await;
    app.run([insert(3)]).await.ok();
    assert!(stalled.into_body().collect().await.is_err());
    assert_eq!(app.db.ids().await, [1, 3]);
    app.logged("stopped reading").await;
}

#[tokio::test]
async fn a_flowing_response_outlives_the_timeout_and_its_transactions_do_not() {
    let app = App::with_component("timeout = '3s'\nstream_timeout = '10s'").await;
    let scripts = [
        event_stream(
            [insert(1), op("commit")],
            [sleep(2800), insert(2), sleep(400), op("commit"), sleep(3100)],
        ),
        event_stream([insert(3)], [sleep(5000)]),
        event_stream([op("state")], [sleep(100), insert(4), sleep(5000)]),
        event_stream([op("state")], [sleep(600_000)]),
    ];
    let replies = join_all(scripts.iter().map(|script| app.try_send("POST", "/", script))).await;
    assert_eq!(replies.iter().map(Result::is_ok).collect::<Vec<_>>(), [true, false, false, false]);
    assert_eq!(app.db.ids().await, [1, 2]);
    app.logged("the deadline of 10s passed").await;
}

#[tokio::test]
async fn a_connection_that_a_stream_must_keep_has_the_timeout_once_others_wait() {
    let setup = Setup {
        database: "pool_size = 2\nacquire_timeout = '30s'",
        component: "timeout = '2s'",
        ..Setup::default()
    };
    let app = setup.start().await;
    let script = event_stream([sql("select pg_advisory_lock(1)"), op("commit")], [sleep(600_000)]);
    let listener = app.open("POST", "/", script.to_string()).await.unwrap();
    eventually("others are served", async || app.run([insert(1)]).await.status == 200).await;
    assert!(listener.into_body().collect().await.is_err());
}

#[tokio::test]
async fn two_hundred_listeners_share_a_pool_of_four() {
    let app = App::with_database("pool_size = 4\nacquire_timeout = '30s'").await;
    let poll = [sql("select count(*) from t"), op("commit")];
    let script = event_stream(&poll, [&poll[..], &[sleep(600_000)]].concat()).to_string();
    let listen = async || {
        let (mut body, mut text) =
            (app.open("POST", "/", script.clone()).await.unwrap().into_body(), String::new());
        while text.matches("data: ").count() < 2 {
            text +=
                str::from_utf8(body.frame().await.unwrap().unwrap().data_ref().unwrap()).unwrap();
        }
        assert_eq!(text.matches(r#""rows":[[0]]"#).count(), 2, "{text}");
        body
    };
    let _listeners = join_all((0..200).map(|_| listen())).await;
    app.leaves([insert(1)], 200, &[1]).await;
}
