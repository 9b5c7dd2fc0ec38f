//! Values, results, blocks and streams.

use crate::support::*;

in_each_language! {
    Interpreted::checks:
    values_arrive_whole,
    results_have_their_accessors_and_errors,
    options_hold,
    lists_bind_to_json,
    far_times_are_right_or_refused,
    context_and_notices_arrive,
    an_uncaught_error_is_logged_without_values,
    atomic_blocks_have_four_modes,
    a_savepoint_undoes_its_own_work,
    commit_rollback_and_close_end_the_transaction,
    a_failed_queued_write_is_rolled_back,
}

in_each_language! {
    Interpreted::checks_in_one_instance:
    sessions_leave_nothing_that_costs_the_instance,
    streams_and_copy_work,
    other_connections_end_on_their_own,
    a_value_that_is_read_binds_again_unchanged,
}

async fn values_arrive_whole(app: &Interpreted) {
    assert_eq!(app.check("values", Value::Null, 200, &[]).await.json, json!([]));

    let large = json!([i64::MAX, 0.1, "é".repeat(600_000), { "a": null }]);
    assert_eq!(app.check("echo", large.clone(), 200, &[]).await.json, large);

    let bind = async |sql: &str, param: &Value| cell_of(app, sql, param).await;
    assert_eq!(bind("select $1::money", &json!(12.5)).await, "$12.50");
}

async fn results_have_their_accessors_and_errors(app: &Interpreted) {
    assert_eq!(
        app.check("results", Value::Null, 200, &[1, 2]).await.json,
        json!({
            "rows": [[{ "n": 1 }, { "n": 2 }], { "n": 1 }, null, { "n": 1 }],
            "scalars": [[1, 2], 1, 1, null],
            "affected": 2,
            "errors": [
                "no-row", "many-rows", "ambiguous-column", "wrong-type", "bad-parameter",
                "bad-parameter", "transaction-control", "database-not-granted",
            ],
        })
    );
}

async fn options_hold(app: &Interpreted) {
    assert_eq!(
        app.check("options", Value::Null, 200, &[]).await.json,
        json!(["repeatable read", "on", "7s", "option-too-late", "on"])
    );
}

/// The one cell of a statement with one parameter, or the reason for the statement's error.
async fn cell_of(app: &Interpreted, sql: &str, param: &Value) -> Value {
    app.check("bind", json!({ "sql": sql, "params": [param] }), 200, &[]).await.json
}

async fn lists_bind_to_json(app: &Interpreted) {
    let bind = async |sql: &str, param: &Value| cell_of(app, sql, param).await;
    let ragged = json!([[1], [2, "3", null, { "a": i64::MAX }]]);
    for list in [&json!([]), &json!([[], []]), &json!([1, "a"]), &json!([1, [2]]), &ragged] {
        assert_eq!(bind("select $1::jsonb", list).await, *list);
    }
    for cast in ["text", "text[]", "int4"] {
        assert_eq!(bind(&format!("select $1::{cast}"), &ragged).await, "bad-parameter");
    }
    assert_eq!(bind("select $1::int4[]", &json!([[]])).await, json!([]));
    let deep = json!("[".repeat(5000) + &"]".repeat(5000));
    let read = json!({ "sql": "select $1::jsonb", "params": [deep] });
    let reply = app.host.send("POST", "/checks/bind", read).await;
    assert_ne!(reply.json["code"], "guest-failed", "deep JSON trapped the guest");
}

async fn far_times_are_right_or_refused(app: &Interpreted) {
    let bind = async |sql: &str, param: &Value| cell_of(app, sql, param).await;
    for (cast, text, expected) in [
        ("timestamp", "infinity", "infinity"),
        ("date", "-infinity", "-infinity"),
        ("date", "0001-12-31 BC", "wrong-type"),
        ("timestamp", "20231-01-05", "wrong-type"),
        ("timestamptz", "294276-12-31", "wrong-type"),
    ] {
        assert_eq!(bind(&format!("select $1::{cast}"), &json!(text)).await, expected);
    }
}

async fn context_and_notices_arrive(app: &Interpreted) {
    app.db.run(FEES).await;
    assert_eq!(
        app.check("messages", Value::Null, 200, &[]).await.json,
        json!({
            "notices": [["WARNING", "01000", "the fee is low", "raise it"]],
            "again": 0,
            "context": "PL/pgSQL function split_fee() line 1 at RAISE",
            "fields": ["shop", "fee", "ERROR", true],
        })
    );
}

async fn an_uncaught_error_is_logged_without_values(app: &Interpreted) {
    app.db.run(FEES).await;
    app.check("uncaught", json!("select read_fee('hunter2')"), 500, &[]).await;
    assert_logged_without_values(&app.host, "context: PL/pgSQL function read_fee(text)").await;
    app.check("uncaught", json!("select '[hunter2'::text::json"), 500, &[]).await;
    assert_logged_without_values(&app.host, "context: JSON data, line 1").await;
}

async fn atomic_blocks_have_four_modes(app: &Interpreted) {
    // The check writes 1 before the block, 2 in it and 3 after it, and then answers 418.
    let modes: [(&str, &[i32], &[i32]); 4] = [
        ("commit", &[1, 2], &[1]),
        ("rollback", &[2], &[]),
        ("append", &[1, 2], &[]),
        ("raise", &[], &[]),
    ];
    for (mode, kept, undone) in modes {
        app.check("atomic", json!({ "mode": mode, "fail": false }), 418, kept).await;
        app.check("atomic", json!({ "mode": mode, "fail": true }), 418, undone).await;
    }
}

async fn a_savepoint_undoes_its_own_work(app: &Interpreted) {
    assert_eq!(
        app.check("savepoints", Value::Null, 200, &[1, 3]).await.json,
        json!(["database", "23505", "t_pkey", "t"])
    );
}

async fn commit_rollback_and_close_end_the_transaction(app: &Interpreted) {
    app.check("endings", Value::Null, 418, &[1]).await;
}

async fn a_failed_queued_write_is_rolled_back(app: &Interpreted) {
    assert_eq!(
        app.check("queue", Value::Null, 200, &[2]).await.json,
        json!(["bad-parameter", true])
    );
}

async fn sessions_leave_nothing_that_costs_the_instance(app: &Interpreted) {
    let count = async || app.check("count", Value::Null, 200, &[]).await.json;
    assert_eq!(count().await, 1);
    values_arrive_whole(app).await;
    results_have_their_accessors_and_errors(app).await;
    options_hold(app).await;
    atomic_blocks_have_four_modes(app).await;
    a_savepoint_undoes_its_own_work(app).await;
    commit_rollback_and_close_end_the_transaction(app).await;
    a_failed_queued_write_is_rolled_back(app).await;
    assert_eq!(count().await, 2, "the SDK leaves nothing that costs it its instance");
}

async fn streams_and_copy_work(app: &Interpreted) {
    assert_eq!(
        app.check("bulk", Value::Null, 200, &[1, 2, 3]).await.json,
        json!([3, [2, 4, 6], [2, 2], "stream-ended"])
    );
}

async fn other_connections_end_on_their_own(app: &Interpreted) {
    let others = app.check("other-connections", Value::Null, 418, &[2, 4, 6]).await;
    assert_eq!(others.json, "already-ended");
}

async fn a_value_that_is_read_binds_again_unchanged(app: &Interpreted) {
    for (cast, text) in [
        ("jsonb", r#"{"a": [0.10000000000000001, 123456789012345678901234567890]}"#),
        ("interval", "1 day 25:00:00"),
        ("interval", "-1 days +01:00:00"),
    ] {
        let body = json!({ "type": cast, "text": text });
        assert_eq!(app.check("read-back", body, 200, &[]).await.json, text);
    }
}
