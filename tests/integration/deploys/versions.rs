//! `deploy`, `rollback` and the hosts that follow them.

use std::cell::Cell;
use std::time::Duration;

use crate::support::app::*;

/// A database with an owner and a role for hosts, and a config that serves what is deployed there.
pub struct Site {
    pub db: Db,
    pub project: Project,
}

impl Site {
    pub async fn new(component: &str) -> Self {
        let db = Db::new().await;
        let mut project = project(&config(&db.unprivileged_url().await, component));
        project.env.push(("TXHOST_OWNER_URL".into(), db.url.clone()));
        for name in ["script", "stock"] {
            project.write(
                &format!("{name}.wasm"),
                std::fs::read(guest(&format!("tests/guests/{name}"))).unwrap(),
            );
        }
        project.write("m/.keep", "");
        Self { db, project }
    }

    pub async fn deploy(&self, file: &str) -> String {
        self.project.succeeds(&["deploy", "app", file, "--migrations", "m"]).await
    }

    pub async fn version(&self) -> Value {
        let status = self.project.succeeds(&["status", "--json"]).await;
        serde_json::from_str::<Value>(&status).unwrap()["components"][0]["version"].clone()
    }

    pub async fn tables(&self) -> Vec<String> {
        self.db.run("select tablename from pg_tables where schemaname = 'public' order by 1").await
    }
}

fn config(master: &str, component: &str) -> String {
    format!(
        "[database.main]\nmaster = {master:?}\n[component.app]\ndatabases = ['main']\n{component}"
    )
}

async fn comes_to_serve(host: &Host, start: &str) {
    eventually(&format!("the host answers {start}"), async || {
        host.run([(); 0]).await.text.starts_with(start)
    })
    .await;
}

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
        // This changes the result of a statement that the hosts have cached.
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
async fn a_host_that_was_down_or_deaf_catches_up_and_one_that_cannot_load_keeps_what_it_had() {
    let site = Site::new("").await;
    site.deploy("stock.wasm").await;
    let relay = Relay::start(shared_postgres().port(), Duration::ZERO).await;
    let master = std::fs::read_to_string(site.project.path().join("txhost.toml")).unwrap();
    site.project.write("relayed.toml", relay.url(&master));
    relay.set_silent(true);
    let late = Host::start(site.project.command(&["serve", "--config", "relayed.toml"])).await;
    late.get("/").await.assert_problem(503, "not-deployed");
    relay.set_silent(false);
    comes_to_serve(&late, STOCK).await;

    site.deploy("script.wasm").await;
    assert!(site.project.serve().await.run([(); 0]).await.text.starts_with(SCRIPT));
    comes_to_serve(&late, SCRIPT).await;
    // No notification goes with these.
    site.db.run("update txhost.components set version = 1").await;
    comes_to_serve(&late, STOCK).await;
    site.db.run("insert into txhost.versions values ('app', 3, 'x', 'junk'); update txhost.components set version = 3").await;
    late.logged("version 3 cannot be loaded").await;
    assert!(late.get("/").await.text.starts_with(STOCK));
}

#[tokio::test]
async fn deploys_at_once_take_turns_and_a_killed_one_changes_nothing() {
    let site = Site::new("").await;
    site.project.write("m/0001_a.sql", "create table a (); select pg_sleep(0.3)");
    let outputs = tokio::join!(site.deploy("stock.wasm"), site.deploy("stock.wasm"));
    assert_eq!((outputs.0 + &outputs.1).matches("applied").count(), 1);
    assert_eq!(site.version().await, 2);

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
    let mut site = Site::new("schedules = { tick = '@daily' }").await;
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
    site.project.fails(&["deploy", "shop", "script.wasm"], &["`shop`", "it has app"]).await;
    site.project.env.clear();
    site.project.fails(&["deploy", "app", "script.wasm"], &["TXHOST_OWNER_URL"]).await;
    assert_eq!((site.tables().await, site.version().await), (vec!["t".into()], Value::Null));
}

#[tokio::test]
async fn stored_code_is_refused_if_guests_can_write_it_or_its_format_is_newer() {
    let site = Site::new("").await;
    site.deploy("script.wasm").await;
    // Default privileges gave the role every new table, and the deploy took that back.
    let host = site.project.serve().await;
    let entry = &host.probe([sql("update txhost.versions set wasm = ''")]).await[0];
    assert_eq!(entry["error"]["sqlstate"], "42501");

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

    site.db.run("update txhost.format set version = 999").await;
    for command in [&["serve"][..], &["migrate", "app"], &["deploy", "app", "stock.wasm"]] {
        site.project.fails(command, &["format 999", "upgrade txhost"]).await;
    }
    host.logged("format 999").await;
    host.run([insert(1)]).await.ok();
}
