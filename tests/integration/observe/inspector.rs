//! The inspector of `txhost dev`, in a real browser.

use crate::support::app::*;

/// The page, once its script has drawn it.
pub async fn render(inspector: &Client, fragment: &str) -> String {
    let profile = tempfile::tempdir().unwrap();
    let mut chromium = tokio::process::Command::new("timeout");
    chromium.args([
        "120",
        "chromium",
        "--headless",
        "--no-sandbox",
        "--disable-gpu",
        "--dump-dom",
        "--virtual-time-budget=900",
    ]);
    chromium.args([
        "--disable-background-networking",
        "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
    ]);
    chromium.arg(format!("--user-data-dir={}", profile.path().display()));
    let output =
        chromium.arg(format!("http://{}/{fragment}", inspector.address)).output().await.unwrap();
    assert!(output.status.success(), "{output:?}");
    String::from_utf8(output.stdout).unwrap()
}

#[tokio::test]
async fn the_timeline_shows_sql_and_data_as_text_and_only_to_loopback() {
    guest("tests/guests/script");
    let log = "[log]\nslow_statement = '50ms'\nrepeated_statement = 3";
    let project = project(&format!(
        "[database.main]\n[component.script]\ndatabases = ['main']\nretries = 1\n{log}"
    ));
    let folder = repository().join("tests/guests/script");
    let host = Host::start(project.command(&[
        "dev",
        folder.to_str().unwrap(),
        "--config",
        "txhost.toml",
        "--temporary",
    ]))
    .await;
    let inspector = host.client_after("inspector on http://");

    let markup = || bound("select $1::text, '<b>bold</b>'", json!(["<img src=x>"]));
    let conflict =
        sql("do $$ begin raise serialization_failure using message = '<i>no</i>'; end $$");
    host.run([
        markup(),
        markup(),
        markup(),
        with(op("print"), "text", "<b>printed</b>"),
        block("savepoint", [sql("select pg_sleep(0.06)"), op("fail")]),
        sql("do $$ begin raise warning '<i>low</i>'; end $$"),
        conflict,
    ])
    .await;
    host.run([with(enqueue([(); 0]), "delay_ms", 3_600_000)]).await.ok();

    let page = render(&inspector, "#1").await;
    for part in [
        "BEGIN",
        "'&lt;b&gt;bold&lt;/b&gt;'",
        "$1 = '&lt;img src=x&gt;'",
        "&lt;i&gt;no",
        "WARNING: &lt;i&gt;low",
        "in PL/pgSQL function",
        "&lt;b&gt;printed",
        "SAVEPOINT",
        "ROLLBACK TO",
        "Replayed",
        "2 attempts",
        ">slow<",
        ">repeated<",
        ">rolled-back<",
        "commit-rejected: conflicts",
        "1 · main",
        "127.0.0.1:",
        ">delayed<",
        ">live<",
    ] {
        assert!(page.contains(part), "no {part} in {page}");
    }
    assert!(!page.contains("<img") && !page.contains("<b>") && !page.contains("<i>"), "{page}");

    assert!(inspector.address.ip().is_loopback());
    for (name, status) in [
        ("localhost:1", 200),
        ("[::1]", 200),
        ("localhost.example", 403),
        ("127.0.0.1.example", 403),
    ] {
        assert_eq!(
            inspector.with_header("host", name).get("/invocations").await.status,
            status,
            "{name}"
        );
    }
    let index = inspector.with_header("host", "localhost").get("/").await;
    assert!(index.header("content-security-policy").starts_with("default-src 'none'"));
}
