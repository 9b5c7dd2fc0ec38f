//! The usual set-up: the script guest on a database of its own.

use std::ops::Deref;
use std::time::Duration;

use super::*;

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
            "{host}\n[database.main]\nmaster = {master:?}\n{database}\n[component.script]\n\
             {source}\ndatabases = ['main']\n{component}"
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
            project.set_owner(&db.url);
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

impl Deref for App {
    type Target = Host;

    fn deref(&self) -> &Host {
        &self.host
    }
}

/// The ids of an empty table, or no steps.
pub const NONE: [i32; 0] = [];

#[track_caller]
pub fn assert_error(entry: &Value, kind: &str, reason: &str) {
    assert_eq!(
        (entry["error"]["kind"].as_str(), entry["error"]["reason"].as_str()),
        (Some(kind), Some(reason)),
        "{entry}"
    );
}

pub async fn assert_logged_without_values(host: &Host, place: &str) {
    host.logged(place).await;
    assert!(!host.log().contains("hunter2"), "{}", host.log());
}

pub async fn jobs_come_to(db: &Db, count: &str) {
    db.comes_to("select count(*) from txhost.jobs", &[count]).await;
}

pub async fn queue_empties(db: &Db) {
    jobs_come_to(db, "0").await;
}
