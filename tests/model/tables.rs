//! The two databases that scripts write to.

use std::collections::BTreeMap;

use txhost::postgres::Postgres;

use super::outcome::Row;
use super::script::Database;
use crate::{Db, eventually};

const SCHEMAS: [&str; 3] = ["public", "tenant_a", "tenant_b"];
/// A row's number is a run, two digits for the lane, and three for the write. `schema.sql` knows this too.
const LANES: i64 = 100;
const WRITES: i64 = 1000;

pub fn base_number(run: i64, lane: usize) -> i64 {
    (run * LANES + lane as i64) * WRITES
}

pub struct Tables([Db; 2]);

impl Tables {
    pub async fn create(server: &Postgres, lanes: usize) -> Self {
        let admin = Db::connect(&server.url("postgres")).await;
        let create = async |name: &str| {
            admin.run(&format!("create database {name}")).await;
            let db = Db::connect(&server.url(name)).await;
            for lane in 0..lanes {
                db.run(&format!("create sequence conflicts_{lane}")).await;
            }
            for schema in SCHEMAS {
                let objects =
                    include_str!("schema.sql").replace("{place}", &format!("{name} {schema}"));
                db.run(&format!(
                    "create schema if not exists {schema}; set search_path = {schema}; {objects}"
                ))
                .await;
            }
            db
        };
        Self([create(Database::Main.name()).await, create(Database::Other.name()).await])
    }

    /// Empties the tables once all work has ended, and returns their rows by base number.
    pub async fn take(&self) -> BTreeMap<i64, Vec<Row>> {
        let busy = "select count(*) from pg_stat_activity where backend_type = 'client backend' \
                    and state <> 'idle' and pid <> pg_backend_pid() and application_name not like 'txhost-%'";
        let mut rows = BTreeMap::<_, Vec<_>>::new();
        // A script that was hung up on may still be at work. A pass that finds nothing new shows that
        // the rows of the two databases are those of one moment.
        loop {
            eventually("no transaction is left", async || self.0[0].number(busy).await == 0).await;
            let found = self.delete().await;
            if found.is_empty() {
                rows.values_mut().for_each(|rows| rows.sort());
                return rows;
            }
            for (base, row) in found {
                rows.entry(base).or_default().push(row);
            }
        }
    }

    async fn delete(&self) -> Vec<(i64, Row)> {
        let jobs = "delete from txhost.jobs returning \
                    (payload::json -> 'steps' ->> 0)::bigint, coalesce(tenant, 'public'), null::text";
        let mut found = Vec::new();
        for (database, db) in Database::ALL.into_iter().zip(&self.0) {
            let tables = SCHEMAS
                .map(|schema| format!("delete from {schema}.t returning n, '{schema}', who"));
            for sql in tables
                .iter()
                .map(String::as_str)
                .chain((database == Database::Main).then_some(jobs))
            {
                for row in db.client.query(sql, &[]).await.unwrap() {
                    let n: i64 = row.get(0);
                    let number = (n % WRITES) as u32;
                    found.push((
                        n - n % WRITES,
                        Row { number, database, schema: row.get(1), user: row.get(2) },
                    ));
                }
            }
        }
        found
    }
}
