//! A session's options.

use crate::support::*;

fn every_option() -> Value {
    json!({
        "isolation": "serializable",
        "read_only": true,
        "deferrable": true,
        "statement_timeout_ms": 9000,
        "settings": { "app.who": "o'x" },
    })
}

fn hasty() -> Value {
    configure(json!({ "statement_timeout_ms": 20 }))
}

#[tokio::test]
async fn options_hold_for_every_later_transaction_and_no_other_request() {
    let app = App::with_database("pool_size = 1").await;
    let settings = sql("select concat_ws('|', current_setting('transaction_isolation'),
        current_setting('transaction_read_only'), current_setting('transaction_deferrable'),
        current_setting('statement_timeout'), nullif(current_setting('app.who', true), ''))");
    let options = every_option();
    for ending in ["flush", "commit", "rollback", "close"] {
        let reply = app
            .run([configure(options.clone()), sql("select 1"), op(ending), settings.clone()])
            .await;
        assert_eq!(reply.cell(), "serializable|on|on|9s|o'x");
        assert_eq!(app.run([&settings]).await.cell(), "read committed|off|off|0");
    }
}

#[tokio::test]
async fn the_server_enforces_read_only_and_the_statement_timeout() {
    let app = App::start().await;
    let options = every_option();
    assert_eq!(app.probe([configure(options), insert(1)]).await[1]["error"]["sqlstate"], "25006");
    assert_eq!(
        app.probe([hasty(), sql("select pg_sleep(600)")]).await[1]["error"]["sqlstate"],
        "57014"
    );
    assert_eq!(app.db.ids().await, NONE);
}

#[tokio::test]
async fn an_option_that_is_late_or_reserved_is_refused() {
    let app = App::start().await;
    assert_error(&app.probe([insert(1), hasty()]).await[1], "invalid", "option-too-late");
    assert_error(
        &app.probe([configure(json!({ "settings": { "Search_Path": "x" } }))]).await[0],
        "invalid",
        "bad-option",
    );
    assert_eq!(app.db.ids().await, NONE);
}

#[tokio::test]
async fn autocommit_commits_each_statement_except_in_an_atomic_block() {
    let app = App::counting_round_trips().await;
    for options in [
        json!({ "autocommit": true }),
        json!({ "autocommit": true, "settings": { "app.who": "x" } }),
    ] {
        let auto = configure(options);
        app.leaves([auto.clone(), insert(1), insert(1), insert(2), op("panic")], 500, &[1, 2])
            .await;
        app.leaves([auto.clone(), block("atomic", [insert(1), op("fail")]), insert(2)], 200, &[2])
            .await;
        assert_error(
            &app.probe([auto.clone(), block("savepoint", [insert(1)])]).await[1],
            "invalid",
            "needs-transaction",
        );
        assert_eq!(app.round_trips(&[auto, insert(1)]).await, 1);
    }
}

#[tokio::test]
async fn autocommit_runs_what_no_transaction_may_hold() {
    let app = App::start().await;
    app.run([autocommit(), sql("vacuum t")]).await.ok();
}
