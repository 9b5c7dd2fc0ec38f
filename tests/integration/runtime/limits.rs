//! Each limit on a guest's calls refuses, names itself, and leaves no write behind.

use crate::support::*;

#[tokio::test]
async fn sql_parameters_and_results_are_bounded() {
    let app =
        App::with_component("max_sql = '1KiB'\nmax_params = '8KiB'\nmax_result = '64KiB'").await;
    for (step, reason, advice) in [
        (sql(&format!("select '{}'", "x".repeat(2000))), "sql-too-long", "max_sql"),
        (bound("select $1::text", json!(["x".repeat(9000)])), "params-too-large", "max_params"),
        (sql("select generate_series(1, 10000000000)"), "result-too-large", "stream"),
        (sql("select repeat('x', 100000)"), "result-too-large", "stream"),
        (sql("select repeat('x', 50000000)"), "result-too-large", "stream"),
    ] {
        let entry = &app.probe([insert(1), step]).await[1];
        assert_error(entry, "limit", reason);
        assert!(entry.to_string().contains(advice), "{entry}");
    }
    app.run([insert(1), sql("select generate_series(1, 1000000)")])
        .await
        .assert_problem(500, "transaction-aborted");
    app.run(vec![sql("select repeat('x', 50000)"); 3]).await.ok();
    assert_eq!(app.db.ids().await, NONE);
}

#[tokio::test]
async fn guest_output_is_bounded_and_cannot_forge_a_line() {
    let app = App::with_component("max_log = '2KiB'").await;
    app.run([
        with(op("print"), "text", "one\rFORGED \u{1b}[2J\nFORGED"),
        with(op("print"), "text", "x".repeat(100_000)),
    ])
    .await
    .ok();
    app.logged("max_log").await;
    let log = app.log();
    assert!(log.contains("FORGED") && log.len() < 5000 && !log.contains(['\r', '\u{1b}']), "{log}");
    assert!(
        log.lines().filter(|line| line.contains("FORGED")).all(|line| line.contains("guest")),
        "{log}"
    );
}

#[tokio::test]
async fn a_guest_needs_room_for_a_large_value_only_once() {
    let app = App::with_component("memory = '32MiB'").await;
    let echo = with(sql("select repeat('x', 17 << 20)"), "op", "echo");
    assert_eq!(app.run([with(echo, "then", "select length($1::text)")]).await.cell(), 17 << 20);
}
