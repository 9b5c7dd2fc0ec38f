//! A graceful shutdown.

use nix::sys::signal::Signal;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;

use crate::support::*;

#[tokio::test]
async fn sigterm_lets_running_work_finish_rolls_back_the_rest_and_exits_0() {
    let mut app = Setup {
        host: "shutdown_timeout = '4s'",
        component: ADMIN,
        migrated: true,
        ..Setup::default()
    }
    .start()
    .await;
    let admin = app.admin();
    let gated = |id| [insert(id), sql("select pg_advisory_xact_lock_shared(1)")];
    app.db.run("select pg_advisory_lock(1)").await;
    app.run([enqueue(gated(1))]).await.ok();
    let operator = async {
        eventually("all three are running", async || {
            app.db.backends("state = 'active' and query like 'select pg_%'").await == 3
        })
        .await;
        app.signal(Signal::SIGTERM);
        eventually("the host is not ready", async || admin.get("/readyz").await.status == 503)
            .await;
        eventually("the host accepts no more", async || {
            app.try_send("GET", "/", &Value::Null).await.is_err()
        })
        .await;
        app.db.run("select pg_advisory_unlock(1)").await;
    };
    let (finished, cut_short, ()) =
        tokio::join!(app.run(gated(2)), app.run([insert(3), sql("select pg_sleep(25)")]), operator);
    finished.ok();
    cut_short.assert_problem(503, "shutting-down");
    assert!(app.host.exit().await.success());
    assert_eq!(
        (app.db.ids().await, app.db.number("select count(*) from txhost.jobs").await),
        (vec![1, 2], 0)
    );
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
    app.signal(Signal::SIGTERM);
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
