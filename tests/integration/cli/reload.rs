//! SIGHUP.

use std::cell::Cell;

use nix::sys::signal::Signal;

use crate::support::*;

#[tokio::test]
async fn no_reload_of_a_good_or_a_bad_file_fails_a_request() {
    let databases = [Db::new().await, Db::new().await];
    let project = project(&Setup::default().config(&databases[0].url));
    let host = project.serve().await;
    let (sent, done) = (Cell::new(0), Cell::new(false));
    let load = async || {
        while !done.get() {
            host.run([insert(sent.replace(sent.get() + 1)), sleep(20), sql("select 1")]).await.ok();
        }
    };
    let operator = async {
        for round in 1..=3 {
            project.configure(&Setup::default().config(&databases[round % 2].url));
            host.signal(Signal::SIGHUP);
            eventually("the host has reloaded", async || {
                host.log().matches("reloaded").count() == round
            })
            .await;
            assert_eq!(
                host.run([sql("select current_database()")]).await.cell(),
                databases[round % 2].name
            );
        }
        let other = Setup::default().config(&databases[0].url);
        for (bad, cause) in [
            (format!("{other}\ntimout = '1s'"), "timout"),
            (other.replace("script.wasm", "absent.wasm"), "absent.wasm"),
        ] {
            project.configure(&bad);
            host.signal(Signal::SIGHUP);
            host.logged(cause).await;
            assert_eq!(
                host.run([sql("select current_database()")]).await.cell(),
                databases[1].name
            );
        }
        done.set(true);
    };
    tokio::join!(load(), load(), load(), operator);
    assert_eq!(
        databases[0].ids().await.len() + databases[1].ids().await.len(),
        sent.get() as usize
    );
    eventually("the old pools are closed", async || databases[0].backends("true").await == 0).await;
}
