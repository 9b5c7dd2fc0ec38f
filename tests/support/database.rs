//! A database of a test's own, seen from a connection that the host knows nothing of.

use std::sync::LazyLock;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use tokio_postgres::{NoTls, SimpleQueryMessage};
use txhost::postgres::Postgres;

use crate::eventually;

pub fn shared_postgres() -> &'static Postgres {
    static SERVER: LazyLock<Postgres> = LazyLock::new(|| Postgres::temporary().unwrap());
    &SERVER
}

pub struct Db {
    pub name: String,
    pub url: String,
    pub client: tokio_postgres::Client,
}

impl Db {
    /// A new database on the shared server, with the table `t (id int primary key)`.
    pub async fn new() -> Self {
        Self::on(shared_postgres()).await
    }

    pub async fn on(server: &Postgres) -> Self {
        let db = Self::create(server, "").await;
        db.run("create table t (id int primary key)").await;
        db
    }

    /// A new database on the shared server, in LATIN1 and with no table.
    pub async fn latin1() -> Self {
        Self::create(shared_postgres(), "encoding 'LATIN1' locale 'C' template template0").await
    }

    async fn create(server: &Postgres, options: &str) -> Self {
        static COUNT: AtomicUsize = AtomicUsize::new(0);
        let name = format!("test_{}", COUNT.fetch_add(1, Relaxed));
        let admin = Self::connect(&server.url("postgres")).await;
        admin.run(&format!("create database {name} {options}")).await;
        Self::connect(&server.url(&name)).await
    }

    pub async fn connect(url: &str) -> Self {
        let (client, connection) = tokio_postgres::connect(url, NoTls).await.unwrap();
        tokio::spawn(connection);
        Self { name: url.rsplit('/').next().unwrap().to_owned(), url: url.to_owned(), client }
    }

    /// The URL of a new role that owns nothing, and may use every table in `public`.
    pub async fn unprivileged_url(&self) -> String {
        let role = format!("app_{}", self.name);
        self.run(&format!(
            "create role {role} login password 'hunter2';
             grant all on all tables in schema public to {role};
             alter default privileges grant all on tables to {role};
             alter default privileges grant all on sequences to {role}"
        ))
        .await;
        format!("postgres://{role}:hunter2@{}", self.url.split_once('@').unwrap().1)
    }

    /// Waits until a query's first column is `expected`.
    pub async fn comes_to(&self, sql: &str, expected: &[&str]) {
        eventually(&format!("{sql} gives {expected:?}"), async || self.run(sql).await == expected)
            .await;
    }

    /// Runs statements, and returns the first column of their rows as text.
    pub async fn run(&self, sql: &str) -> Vec<String> {
        let replies =
            self.client.simple_query(sql).await.unwrap_or_else(|error| panic!("{sql}: {error:?}"));
        let first = |reply| match reply {
            SimpleQueryMessage::Row(row) => Some(row.get(0).unwrap_or("NULL").to_owned()),
            _ => None,
        };
        replies.into_iter().filter_map(first).collect()
    }

    pub async fn number(&self, sql: &str) -> i64 {
        self.run(sql).await[0].parse().unwrap()
    }

    /// How many of the hosts' connections to this database meet a condition on `pg_stat_activity`.
    pub async fn backends(&self, condition: &str) -> i64 {
        let ours = "datname = current_database() and application_name = 'txhost'";
        self.number(&format!(
            "select count(*) from pg_stat_activity where {ours} and ({condition})"
        ))
        .await
    }

    /// Waits until a statement that contains `text` runs, or was the last in an open transaction.
    pub async fn reached(&self, text: &str) {
        let condition = format!("state <> 'idle' and query like '%{text}%'");
        eventually(&format!("the server got {text}"), async || self.backends(&condition).await > 0)
            .await;
    }

    pub async fn settled(&self) {
        eventually("no backend is left in a transaction", async || {
            self.backends("state <> 'idle'").await == 0
        })
        .await;
    }

    /// The ids in `t`, once no backend is left in a transaction.
    pub async fn ids(&self) -> Vec<i32> {
        self.settled().await;
        self.run("select id from t order by id")
            .await
            .iter()
            .map(|id| id.parse().unwrap())
            .collect()
    }
}
