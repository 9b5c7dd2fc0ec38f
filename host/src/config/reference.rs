//! Checks `docs/config.md` against the code.

use std::collections::{BTreeMap, BTreeSet};

use super::Config;

/// Each table's heading in the manual and in a file, and the lines that it cannot do without.
const TABLES: [(&str, &str, &str); 6] = [
    ("Top level", "", ""),
    ("`[admin]`", "[admin]", ""),
    ("`[https]`", "[https]", "certificate = '/a'\nkey = '/b'"),
    ("`[log]`", "[log]", ""),
    ("`[database.NAME]`", "[database.main]", "master = 'host=db'"),
    ("`[component.NAME]`", "[component.app]", "source = 'app.wasm'"),
];

/// The smallest valid config, with one more line in one table.
fn load(table: &str, line: &str) -> Result<Config, String> {
    let folder = tempfile::tempdir().unwrap();
    let text = TABLES.map(|(_, name, needed)| {
        format!("{name}\n{needed}\n{}\n", if name == table { line } else { "" })
    });
    std::fs::write(folder.path().join("txhost.toml"), text.concat()).unwrap();
    let mut config =
        Config::load(folder.path().join("txhost.toml")).map_err(|error| error.to_string())?;
    config.components.values_mut().for_each(|component| component.source = None);
    Ok(config)
}

#[test]
fn the_manual_has_every_key_with_its_real_default() {
    let page =
        std::fs::read_to_string(concat!(env!("CARGO_MANIFEST_DIR"), "/../docs/config.md")).unwrap();
    for (heading, table, _) in TABLES {
        let section = page.split("\n## ").find(|section| section.starts_with(heading)).unwrap();
        let rows = section.lines().filter_map(|line| line.strip_prefix("| `")?.split_once("` | "));
        let documented: BTreeMap<_, _> =
            rows.map(|(key, rest)| (key, rest.split(" | ").next().unwrap())).collect();

        let refusal = load(table, "zzz = 1").unwrap_err();
        let known = refusal.split_once("the keys here are ").unwrap().1.split(", ");
        let known: BTreeSet<_> = known
            .filter(|key| !["admin", "https", "log", "database", "component"].contains(key))
            .collect();
        assert_eq!(documented.keys().copied().collect::<BTreeSet<_>>(), known, "{heading}");

        for (key, default) in documented.into_iter().filter(|(key, _)| *key != "cache_dir") {
            if let Some(value) = default.strip_prefix('`').and_then(|rest| rest.split('`').next()) {
                assert_eq!(load(table, &format!("{key} = {value}")), load(table, ""), "{key}");
            }
        }
    }
}
