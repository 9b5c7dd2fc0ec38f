//! The inspector of `txhost dev`, in a real browser.

use crate::support::*;

#[tokio::test]
async fn the_timeline_shows_sql_and_data_as_text() {
    let log = "[log]\nslow_statement = '50ms'\nrepeated_statement = 3";
    let project = project(&format!(
        "[database.main]\n[component.script]\ndatabases = ['main']\nretries = 1\n{log}"
    ));
    let host = dev_with_script_guest(&project).await;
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

    let page = render_inspector(&inspector, "#1").await;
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
}

#[tokio::test]
async fn the_inspector_answers_only_on_loopback() {
    let project = project("[database.main]\n[component.script]\ndatabases = ['main']");
    let host = dev_with_script_guest(&project).await;
    let inspector = host.client_after("inspector on http://");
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
