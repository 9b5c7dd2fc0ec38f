//! `deploy`, `rollback` and the hosts that follow them.

use std::cell::Cell;
use std::time::Duration;

use crate::support::*;

async fn comes_to_serve(host: &Host, start: &str) {
    eventually(&format!("the host answers {start}"), async || {
        host.run([(); 0]).await.text.starts_with(start)
    })
    .await;
}

/// How the answers of the script guest and the stock guest start.
const SCRIPT: &str = r#"{"results""#;

const STOCK: &str = "hello from";

#[tokio::test]
async fn two_hosts_under_load_deploy_and_roll_back_with_no_failed_request() {
    let site = Site::new("").await;
    let hosts = [site.project.serve().await, site.project.serve().await];
    hosts[0].get("/").await.assert_problem(503, "not-deployed");
    site.project.fails(&["rollback", "app"], &["never been deployed"]).await;
    site.deploy("script.wasm").await;
    for host in &hosts {
        comes_to_serve(host, SCRIPT).await;
    }

    let (done, next, written) = (Cell::new(false), Cell::new(0), Cell::new(0));
    let load = async |host: &Host| {
        while !done.get() {
            let reply = host
                .run([
                    insert(next.replace(next.get() + 1)),
                    sleep(30),
                    sql("select * from t limit 1"),
                ])
                .await;
            if !reply.text.starts_with(STOCK) {
                reply.ok();
                written.set(written.get() + 1);
            }
        }
    };
    let operator = async {
        // This migration changes the result of a statement that the hosts have cached.
        site.project.write("m/0001_wider.sql", "alter table t add note text");
        assert!(site.deploy("script.wasm").await.contains("applied 0001_wider.sql"));
        site.deploy("stock.wasm").await;
        for host in &hosts {
            comes_to_serve(host, STOCK).await;
        }
        site.project.succeeds(&["rollback", "app"]).await;
        for host in &hosts {
            comes_to_serve(host, SCRIPT).await;
        }
        done.set(true);
    };
    tokio::join!(load(&hosts[0]), load(&hosts[0]), load(&hosts[1]), load(&hosts[1]), operator);
    assert_eq!((site.db.ids().await.len(), site.version().await), (written.get(), json!(2)));

    site.project.succeeds(&["rollback", "app"]).await;
    site.project.fails(&["rollback", "app"], &["before 1"]).await;
    assert_eq!(site.db.run("select count(note) from t").await, ["0"]);
}

#[tokio::test]
async fn a_host_that_was_down_or_deaf_catches_up() {
    let site = Site::new("").await;
    site.deploy("stock.wasm").await;
    let relay = Relay::start(shared_postgres().port(), Duration::ZERO).await;
    let master = site.project.read("txhost.toml");
    site.project.write("relayed.toml", relay.url(&master));
    relay.set_silent(true);
    let late = Host::start(site.project.command(&["serve", "--config", "relayed.toml"])).await;
    late.get("/").await.assert_problem(503, "not-deployed");
    relay.set_silent(false);
    comes_to_serve(&late, STOCK).await;

    site.deploy("script.wasm").await;
    assert!(site.project.serve().await.run([(); 0]).await.text.starts_with(SCRIPT));
    comes_to_serve(&late, SCRIPT).await;
    // No notification goes with a change that is made by hand.
    site.db.run("update txhost.components set version = 1").await;
    comes_to_serve(&late, STOCK).await;
}

#[tokio::test]
async fn a_host_that_cannot_load_a_version_keeps_what_it_had() {
    let site = Site::new("").await;
    site.deploy("stock.wasm").await;
    let late = site.project.serve().await;
    comes_to_serve(&late, STOCK).await;
    site.db
        .run(
            "insert into txhost.versions values ('app', 3, 'x', 'junk'); \
             update txhost.components set version = 3",
        )
        .await;
    late.logged("version 3 cannot be loaded").await;
    assert!(late.get("/").await.text.starts_with(STOCK));
}

#[tokio::test]
async fn deploys_at_once_take_turns() {
    let site = Site::new("").await;
    site.project.write("m/0001_a.sql", "create table a (); select pg_sleep(0.3)");
    let outputs = tokio::join!(site.deploy("stock.wasm"), site.deploy("stock.wasm"));
    assert_eq!((outputs.0 + &outputs.1).matches("applied").count(), 1);
    assert_eq!(site.version().await, 2);
}

#[tokio::test]
async fn a_killed_deploy_changes_nothing() {
    let site = Site::new("").await;
    site.project.write("m/0001_a.sql", "create table a ()");
    site.deploy("stock.wasm").await;
    site.deploy("stock.wasm").await;
    let host = site.project.serve().await;
    site.project.write("m/0002_b.sql", "create table b (); select pg_sleep(50)");
    let mut deploy = site
        .project
        .command(&["deploy", "app", "script.wasm", "--migrations", "m"])
        .spawn()
        .unwrap();
    site.db.reached("pg_sleep(50)").await;
    deploy.kill().and_then(|()| deploy.wait()).unwrap();
    site.db.settled().await;
    assert_eq!(
        (site.tables().await, site.version().await),
        (vec!["a".into(), "t".into()], json!(2))
    );
    assert!(host.get("/").await.text.starts_with(STOCK));
}

#[tokio::test]
async fn a_file_that_cannot_be_served_changes_nothing() {
    let site = Site::new("schedules = { tick = '@daily' }").await;
    site.project.write("m/0001_a.sql", "create table a ()");
    let needy = r#"(component (import "acme:mail/send" (instance (export "send" (func)))))"#;
    for (content, cause) in [
        (b"hello".to_vec(), "not a WebAssembly component"),
        (wat::parse_str("(component)").unwrap(), "incoming-handler"),
        (wat::parse_str(needy).unwrap(), "acme:mail/send"),
        (std::fs::read(guest("tests/guests/stock")).unwrap(), "`tick`"),
    ] {
        site.project.write("bad.wasm", content);
        site.project
            .fails(&["deploy", "app", "bad.wasm", "--migrations", "m"], &["bad.wasm", cause])
            .await;
    }
    assert_eq!((site.tables().await, site.version().await), (vec!["t".into()], Value::Null));
}

#[tokio::test]
async fn a_deploy_to_an_unknown_component_or_with_no_owner_changes_nothing() {
    let mut site = Site::new("").await;
    site.project.fails(&["deploy", "shop", "script.wasm"], &["`shop`", "it has app"]).await;
    site.project.env.clear();
    site.project.fails(&["deploy", "app", "script.wasm"], &["TXHOST_OWNER_URL"]).await;
    assert_eq!((site.tables().await, site.version().await), (vec!["t".into()], Value::Null));
}

#[tokio::test]
async fn a_deploy_takes_back_the_right_to_write_stored_code() {
    let site = Site::new("").await;
    site.deploy("script.wasm").await;
    // Default privileges give the hosts' role every new table.
    let host = site.project.serve().await;
    let entry = &host.probe([sql("update txhost.versions set wasm = ''")]).await[0];
    assert_eq!(entry["error"]["sqlstate"], "42501");
}

#[tokio::test]
async fn stored_code_is_refused_if_guests_can_write_it() {
    let site = Site::new("").await;
    site.deploy("script.wasm").await;
    let role = format!("app_{}", site.db.name);
    for (open, close) in [
        (
            "grant update (wasm) on txhost.versions to ROLE",
            "revoke all (wasm) on txhost.versions from ROLE",
        ),
        (
            "grant delete on txhost.components to public",
            "revoke all on txhost.components from public",
        ),
        (
            "alter role ROLE noinherit; grant pg_write_all_data to ROLE",
            "revoke pg_write_all_data from ROLE",
        ),
        ("alter role ROLE superuser", "alter role ROLE nosuperuser"),
    ] {
        site.db.run(&open.replace("ROLE", &role)).await;
        site.project.fails(&["serve"], &[&role, "can write"]).await;
        site.db.run(&close.replace("ROLE", &role)).await;
    }
    site.project.succeeds(&["check"]).await;
}

#[tokio::test]
async fn a_newer_store_format_stops_commands_but_no_running_host() {
    let site = Site::new("").await;
    site.deploy("script.wasm").await;
    let host = site.project.serve().await;
    site.db.run("update txhost.format set version = 999").await;
    for command in [&["serve"][..], &["migrate", "app"], &["deploy", "app", "stock.wasm"]] {
        site.project.fails(command, &["format 999", "upgrade txhost"]).await;
    }
    host.logged("format 999").await;
    host.run([insert(1)]).await.ok();
}

#[tokio::test]
async fn a_rollback_to_code_that_hosts_could_not_load_is_refused() {
    let site = Site::new("").await;
    site.deploy("stock.wasm").await;
    let config = site.project.read("txhost.toml");
    site.project.write("txhost.toml", config + "schedules = { tick = '0 0 1 1 *' }");
    site.deploy("script.wasm").await;
    site.project.fails(&["rollback", "app"], &["version 1", "tick"]).await;
    assert_eq!(site.version().await, 2);
}

#[tokio::test]
async fn a_store_of_format_1_is_served_and_then_upgraded_whole() {
    let site = Site::new("idempotency = true").await;
    let layout = std::fs::read_to_string(repository().join("host/store/src/format_1.sql")).unwrap();
    let setup = format!(
        "{layout}; update txhost.format set version = 1; grant usage on schema txhost to public;
         revoke all on txhost.versions, txhost.components from app_{};
         grant select on txhost.versions, txhost.components to public;
         insert into txhost.migrations
             values ('app', '', 1, '0001_a.sql', encode(sha256('select 1 / 0'), 'hex'))",
        site.db.name
    );
    site.db.run(&setup).await;
    let wasm = std::fs::read(repository().join("tests/released/script.wasm")).unwrap();
    site.db
        .client
        .execute(
            "insert into txhost.versions values ('app', 1, encode(sha256($1), 'hex'), $1)",
            &[&wasm],
        )
        .await
        .unwrap();
    site.db.run("insert into txhost.components values ('app', 1)").await;
    let host = site.project.serve().await;
    let (keyed, steps) = (
        host.with_header("idempotency-key", "k"),
        [insert(1), with(enqueue([insert(2)]), "delay_ms", 600_000)],
    );
    keyed.run(&steps).await.ok();

    site.project.write("m/0001_a.sql", "select 1 / 0");
    site.project.write("m/0002_b.sql", "insert into t values (3)");
    site.project.succeeds(MIGRATE).await;
    assert_eq!(
        (site.db.number("select version from txhost.format").await, site.version().await),
        (2, json!(1))
    );
    assert_eq!(keyed.run(&steps).await.header("idempotent-replayed"), "true");
    site.db.run("update txhost.jobs set run_at = now()").await;
    site.db.comes_to("select id from t order by id", &["1", "2", "3"]).await;
}
