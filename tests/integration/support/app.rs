//! The usual set-up, and the script guest's steps.

use std::cell::Cell;
use std::ops::Deref;
use std::time::Duration;

pub use serde_json::{Value, json};
pub use txhost_tests::*;

pub fn project(config: &str) -> Project {
    Project::new(env!("CARGO_BIN_EXE_txhost-under-test"), config)
}

thread_local! {
    /// The test on this thread gets the script guest of the first release.
    pub static USES_RELEASED_GUEST: Cell<bool> = const { Cell::new(false) };
}

/// The `source` line for the script guest.
pub fn script_source() -> String {
    if USES_RELEASED_GUEST.get() {
        return format!("source = {:?}", repository().join("tests/released/script.wasm"));
    }
    format!("source = {:?}", guest("tests/guests/script"))
}

/// Extra lines for each part of the config.
#[derive(Default)]
pub struct Setup<'a> {
    pub host: &'a str,
    pub database: &'a str,
    pub component: &'a str,
    /// Puts a relay with this delay between the host and the database.
    pub relay: Option<Duration>,
    /// Creates txhost's tables, and has the host connect as a role that owns nothing.
    pub migrated: bool,
}

impl Setup<'_> {
    pub fn config(&self, master: &str) -> String {
        let Self { host, database, component, .. } = self;
        let source = script_source();
        format!(
            "{host}\n[database.main]\nmaster = {master:?}\n{database}\n[component.script]\n{source}\ndatabases = ['main']\n{component}"
        )
    }

    pub async fn start(self) -> App {
        let db = Db::new().await;
        let relay = match self.relay {
            Some(delay) => Some(Relay::start(shared_postgres().port(), delay).await),
            None => None,
        };
        let url = if self.migrated { db.unprivileged_url().await } else { db.url.clone() };
        let mut project =
            project(&self.config(&relay.as_ref().map_or(url.clone(), |relay| relay.url(&url))));
        if self.migrated {
            project.env.push(("TXHOST_OWNER_URL".into(), db.url.clone()));
            project.succeeds(&["migrate", "script"]).await;
        }
        App { host: project.serve().await, db, relay, project }
    }
}

/// The script guest on a database of its own.
pub struct App {
    pub host: Host,
    pub db: Db,
    relay: Option<Relay>,
    pub project: Project,
}

impl App {
    pub async fn start() -> Self {
        Setup::default().start().await
    }

    pub async fn with_component(component: &str) -> Self {
        Setup { component, ..Setup::default() }.start().await
    }

    pub async fn migrated(component: &str) -> Self {
        Setup { component, migrated: true, ..Setup::default() }.start().await
    }

    pub async fn with_database(database: &str) -> Self {
        Setup { database, ..Setup::default() }.start().await
    }

    pub async fn behind_relay(component: &str) -> Self {
        Setup { component, relay: Some(Duration::ZERO), ..Setup::default() }.start().await
    }

    /// The delay keeps a reply from overtaking the rest of its own flight.
    pub async fn counting_round_trips() -> Self {
        Setup {
            database: "pool_size = 1",
            relay: Some(Duration::from_millis(100)),
            ..Setup::default()
        }
        .start()
        .await
    }

    pub fn relay(&self) -> &Relay {
        self.relay.as_ref().unwrap()
    }

    /// The round trips that `steps` take, once their statements are cached.
    pub async fn round_trips(&self, steps: &[Value]) -> u64 {
        self.run(steps).await.ok();
        self.db.run("delete from t").await;
        self.relay().take_round_trips();
        self.run(steps).await.ok();
        self.db.run("delete from t").await;
        self.relay().take_round_trips()
    }
}

impl Deref for App {
    type Target = Host;

    fn deref(&self) -> &Host {
        &self.host
    }
}

pub fn op(name: &str) -> Value {
    json!({ "op": name })
}

pub fn sql(sql: &str) -> Value {
    json!({ "op": "execute", "sql": sql })
}

pub fn bound(sql: &str, params: Value) -> Value {
    json!({ "op": "execute", "sql": sql, "params": params })
}

pub fn insert(id: i32) -> Value {
    bound("insert into t values ($1)", json!([id]))
}

pub fn sleep(ms: u64) -> Value {
    json!({ "op": "sleep", "ms": ms })
}

pub fn block(name: &str, steps: impl serde::Serialize) -> Value {
    json!({ "op": name, "steps": steps })
}

pub fn typed(case: &str) -> Value {
    json!({ "op": "typed", "case": case })
}

/// `step` with one more field.
pub fn with(mut step: Value, key: &str, value: impl serde::Serialize) -> Value {
    step[key] = json!(value);
    step
}

#[track_caller]
pub fn assert_error(entry: &Value, kind: &str, reason: &str) {
    assert_eq!(
        (entry["error"]["kind"].as_str(), entry["error"]["reason"].as_str()),
        (Some(kind), Some(reason)),
        "{entry}"
    );
}

/// A table `d` whose rows must be unique only at COMMIT.
pub const DEFERRED: &str = "create table d (id int unique deferrable initially deferred)";

/// Makes COMMIT run `body` for each row inserted into `t`.
pub fn at_commit(body: &str) -> String {
    format!(
        "create function at_commit() returns trigger language plpgsql as $$ begin {body}; return null; end $$;
         create constraint trigger at_commit after insert on t initially deferred for each row execute function at_commit()"
    )
}

pub const NONE: [i32; 0] = [];

pub fn queue(id: i32) -> Value {
    with(insert(id), "op", "queue")
}

pub fn atomic(mode: &str, steps: impl serde::Serialize) -> Value {
    with(block("atomic", steps), "mode", mode)
}

pub fn configure(options: Value) -> Value {
    with(options, "op", "configure")
}

pub fn stream(sql: &str, batch: u32, each: impl serde::Serialize) -> Value {
    json!({ "op": "stream", "sql": sql, "batch": batch, "each": each })
}

impl App {
    /// Asserts the status of a script and the ids that it leaves, then empties the table.
    pub async fn leaves(&self, steps: impl serde::Serialize, status: u16, ids: &[i32]) -> Reply {
        let reply = self.run(&steps).await;
        assert_eq!(
            (reply.status, self.db.ids().await.as_slice()),
            (status, ids),
            "{} gave {}",
            json!(steps),
            reply.text
        );
        self.db.run("delete from t").await;
        reply
    }
}

pub fn enqueue(steps: impl serde::Serialize) -> Value {
    block("enqueue", steps)
}
