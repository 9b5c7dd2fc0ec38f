//! Folders with a config, for the command under test.

use super::*;

/// The config of an admin listener on a free port.
pub const ADMIN: &str = "[admin]\nlisten = '127.0.0.1:0'";

pub fn project(config: &str) -> Project {
    Project::new(env!("CARGO_BIN_EXE_txhost-under-test"), config)
}

/// The `source` line for the script guest.
pub fn script_source() -> String {
    format!("source = {:?}", released_script().unwrap_or_else(|| guest("tests/guests/script")))
}

/// The config of the stock guest, which uses plain `wasi:http` and no database.
pub fn stock_at(name: &str, route: &str) -> String {
    format!(
        "[component.{name}]\nsource = {:?}\nroute = '{route}'\nenv = {{ NAME = '{name}' }}\n",
        guest("tests/guests/stock")
    )
}

/// Starts `txhost dev` on the script guest's source, with the project's config.
pub async fn dev_with_script_guest(project: &Project) -> Host {
    guest("tests/guests/script");
    let folder = repository().join("tests/guests/script");
    let arguments = ["dev", folder.to_str().unwrap(), "--config", "txhost.toml", "--temporary"];
    Host::start(project.command(&arguments)).await
}

/// The script guest, with a second pool `other` on the same database.
pub async fn with_two_pools(db: &Db, database: &str) -> (Project, Host) {
    let config = Setup { database, ..Setup::default() }.config(&db.url);
    let config = config.replace("['main']", "['main', 'other']");
    let project =
        project(&format!("{config}\n[database.other]\nmaster = {:?}\n{database}", db.url));
    let host = project.serve().await;
    (project, host)
}

/// `step` in the second pool of [`with_two_pools`].
pub fn in_other(step: Value) -> Value {
    with(step, "db", "other")
}
