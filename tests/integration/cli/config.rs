//! A bad config or component stops `serve` and `check`, with the place and the remedy.

use crate::support::*;

#[tokio::test]
async fn a_good_config_passes_the_check() {
    let db = Db::new().await;
    let mut project = project(
        &Setup { database: "pool_size = '${POOL}'", ..Setup::default() }.config("${DATABASE_URL}"),
    );
    project.env = vec![("DATABASE_URL".into(), db.url.clone()), ("POOL".into(), "3".into())];
    assert!(project.succeeds(&["check"]).await.contains("component script: ok"));
}

#[tokio::test]
async fn the_code_cache_keeps_to_a_folder_of_its_own_and_a_tilde_is_the_home() {
    let mut project = project("");
    project.env.push(("HOME".into(), project.path().join("home").display().to_string()));
    project.write("home/bare.wasm", std::fs::read(guest("tests/guests/stock")).unwrap());
    project.write("home/shared/notes/2026.txt", "mine");
    project.write(
        "txhost.toml",
        "listen = '127.0.0.1:0'\ncache_dir = '~/shared'\n[component.a]\nsource = '~/bare.wasm'",
    );
    let _host = project.serve().await;
    let shared = project.path().join("home/shared");
    let has_cleaned =
        |entry: std::fs::DirEntry| entry.file_name().to_string_lossy().starts_with(".cleanup");
    eventually("the cache is cleaned", async || {
        std::fs::read_dir(shared.join("txhost-code")).unwrap().flatten().any(has_cleaned)
    })
    .await;
    assert_eq!(std::fs::read_dir(&shared).unwrap().count(), 2);
    assert_eq!(std::fs::read_to_string(shared.join("notes/2026.txt")).unwrap(), "mine");
}

#[tokio::test]
async fn a_bad_config_is_refused_with_its_place() {
    let url = "'postgres://app:hunter2@127.0.0.1/shop'";
    for (config, parts) in [
        (format!("[database.main]\nmaster = {url} oops"), &["line 4", "TOML"][..]),
        (
            format!("[database.main]\nmaster = {url}\npool_sise = 3"),
            &["line 5", "database.main.pool_sise", "`pool_size`"],
        ),
        (format!("[database.main]\nmastr = {url}"), &["line 4", "`master`"]),
        (format!("[database.main]\nmaster = {url}\nreplicas = {url}"), &["line 5", "a list"]),
        (format!("[database]\nmaster = {url}"), &["line 4", "[database.main]"]),
        (format!("[database.main]\nmaster = {url}\npool_size = 0"), &["line 5", "from 1"]),
        (
            "[database.main]\nmaster = 'postgres://app:${TXHOST_UNSET}@127.0.0.1/shop'".into(),
            &["line 4", "TXHOST_UNSET", "export"],
        ),
        ("[component.a]\ntimeout =\u{a0}'1s'".into(), &["line 4", "non-breaking space"]),
        ("[component.a]\ntimeout = 30".into(), &["line 4", "unit"]),
        ("[component.a]\ndatabases = ['main']".into(), &["line 4", "[database.main]"]),
        ("[component.a]\nallow_http = ['example.com']".into(), &["line 4", "origin"]),
        (
            "[component.a]\nsource = 'a'\n[component.b]\nroute = '/'".into(),
            &["line 6", "same route"],
        ),
        ("[component.a]".into(), &["line 3", ".wasm file", "`databases`"]),
        (
            "[component.a]\nschedules = { report = '61 * * * *' }".into(),
            &["line 4", "report", "61 * * * *"],
        ),
        (format!("[database.main]\nmaster = {url}\njob_workers = 15"), &["line 5", "pool_size"]),
        (String::new(), &["[component.NAME]"]),
    ] {
        for command in ["serve", "check"] {
            let message = project(&config).fails(&[command], parts).await;
            assert!(message.contains("txhost.toml") && !message.contains("hunter2"), "{message}");
        }
    }
}

#[tokio::test]
async fn an_absent_config_is_named() {
    project("").fails(&["serve", "--config", "absent.toml"], &["absent.toml", "not found"]).await;
}

#[tokio::test]
async fn a_file_that_cannot_be_served_is_refused_by_name() {
    let project = project("[component.a]\nsource = 'a.wasm'");
    project.fails(&["serve"], &["a.wasm", "cannot read"]).await;
    let wasm = |text| wat::parse_str(text).unwrap();
    for (content, cause) in [
        (b"hello".to_vec(), "not a WebAssembly component"),
        (wasm("(module)"), "core module"),
        (
            std::fs::read(guest("tests/guests/stock")).unwrap()[..999].to_vec(),
            "not a valid component",
        ),
        (
            wasm(r#"(component (import "acme:mail/send" (instance (export "send" (func)))))"#),
            "acme:mail/send",
        ),
        (
            wasm(
                "(component (core module $m (table 150000 funcref)) (core instance (instantiate \
                 $m)))",
            ),
            "larger than an instance",
        ),
        (wasm("(component)"), "wasi:http/incoming-handler"),
    ] {
        project.write("a.wasm", content);
        project.fails(&["serve"], &["a.wasm", cause]).await;
        project.fails(&["check"], &["a.wasm", cause]).await;
    }
}

#[tokio::test]
async fn a_config_means_the_same_however_it_was_saved_and_spelt() {
    let db = Db::new().await;
    let (role, password) = (format!("odd_{}", db.name), r#"p@/:'" \#"#);
    db.run(&format!("create role {role} login password $${password}$$")).await;
    let (port, name) = (shared_postgres().port(), &db.name);
    let mut project = project("");
    project.env.push(("PASSWORD".into(), password.into()));
    for (master, size, duration) in [
        (format!("postgresql://{role}:${{PASSWORD}}@127.0.0.1:{port}/{name}"), "64 MB", "1 min"),
        (
            format!("postgresql+asyncpg://{role}:${{PASSWORD}}@127.0.0.1:{port}/{name}"),
            "64mib",
            "1m 30s",
        ),
        (
            format!("host=127.0.0.1 port={port} dbname={name} user={role} password=${{PASSWORD}}"),
            "0.5G",
            "1.5 seconds",
        ),
    ] {
        let text = Setup {
            component: &format!("memory = {size:?} # é\ntimeout = {duration:?}"),
            ..Setup::default()
        };
        project.configure(&text.config(&master));
        let windows = format!("\u{feff}{}", project.read("txhost.toml").replace('\n', "\r\n"));
        for saved in [
            windows.clone().into_bytes(),
            windows.encode_utf16().flat_map(u16::to_le_bytes).collect(),
        ] {
            project.write("txhost.toml", saved);
            assert!(!project.succeeds(&["check"]).await.contains(password));
        }
    }
}
