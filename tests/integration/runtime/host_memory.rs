//! What a guest makes the host hold counts against a limit.

use crate::support::*;

#[tokio::test]
async fn no_call_makes_the_host_hold_much_more_than_its_limits() {
    let app = App::with_component("max_result = '1MiB'\nmax_params = '8MiB'").await;
    app.run([sql("select 1")]).await.ok();
    let before = app.memory("VmHWM");
    let long_numbers = &app.probe([sql("select array_fill(1e131071, array[3000])")]).await[0];
    assert_error(long_numbers, "limit", "result-too-large");
    let many =
        json!({ "op": "many", "sql": "select where $1", "param_sets": vec![[false]; 100_000] });
    app.run([many]).await.ok();
    let settings: serde_json::Map<_, _> =
        (0..60).map(|n| (format!("app.s{n}"), json!("x".repeat(16_000)))).collect();
    let contexts = block("join", vec![block("new-context", [sleep(200)]); 400]);
    app.run([configure(json!({ "settings": settings })), contexts]).await.ok();
    let chatty = sql(
        "do $$ begin for n in 1..2000 loop raise notice '%', repeat('x', 100000); end loop; end $$",
    );
    assert!(app.run([chatty]).await.text.contains("more notices were dropped"));
    assert!(app.memory("VmHWM") - before < 120.0, "{} from {before}", app.memory("VmHWM"));
}

#[tokio::test]
async fn postgresqls_own_limits_are_reached_and_then_named() {
    let app = App::start().await;
    let with_params = |count: usize| {
        let list: Vec<_> = (1..=count).map(|n| format!("${n}::int")).collect();
        bound(&format!("select cardinality(array[{}])", list.join(",")), json!(vec![1; count]))
    };
    assert_eq!(app.run([with_params(65_535)]).await.cell(), 65_535);
    for (step, words) in [
        (with_params(65_536), "65,535 parameters"),
        (sql("select $70000::int"), "parameter"),
        (bound("select $1::int[]", json!([[[[[[[[1]]]]]]]])), "6 dimensions"),
        (bound("select $1::name", json!(["x".repeat(64)])), "too long"),
    ] {
        let entry = &app.probe([step]).await[0];
        assert!(entry["error"]["message"].as_str().unwrap().contains(words), "{entry}");
    }
}
