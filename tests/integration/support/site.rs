//! A component that is deployed to its database.

use super::*;

/// The command that applies a [`Site`]'s migrations.
pub const MIGRATE: &[&str] = &["migrate", "app", "--migrations", "m"];

/// A database with an owner and a role for hosts, and a config that serves what is deployed there.
/// The project has `script.wasm`, `stock.wasm`, and a folder `m` for migrations.
pub struct Site {
    pub db: Db,
    pub project: Project,
}

impl Site {
    pub async fn new(component: &str) -> Self {
        let db = Db::new().await;
        let mut project = project(&config(&db.unprivileged_url().await, component));
        project.set_owner(&db.url);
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
