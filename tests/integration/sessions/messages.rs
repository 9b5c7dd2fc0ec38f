//! Errors, their context and the server's notices reach a Rust guest.

use crate::support::*;

async fn app_with_fees() -> App {
    let app = App::start().await;
    app.db.run(FEES).await;
    app
}

#[tokio::test]
async fn an_error_says_where_it_arose() {
    let app = app_with_fees().await;
    let refused = sql("insert into fees values (0)");
    for steps in [vec![refused.clone()], vec![with(refused, "op", "queue"), op("flush")]] {
        let entries = app.probe(steps).await;
        let context = &entries.last().unwrap()["error"]["context"];
        assert_eq!(context, "PL/pgSQL function split_fee() line 1 at RAISE");
    }
    let copy = copy("copy fees from stdin", &["7\nx\n"]);
    assert_eq!(
        app.probe([copy]).await[0]["error"]["context"],
        "COPY fees, line 2, column v: \"x\""
    );
    assert_eq!(
        app.run([typed("error-fields")]).await.ok()[0],
        json!([
            ["shop", "fee", null, null, "ERROR", true],
            [null, null, "select nothing", 8, "ERROR", true]
        ])
    );
}

#[tokio::test]
async fn the_sdk_logs_where_an_error_arose_but_no_value() {
    let app = app_with_fees().await;
    assert_eq!(app.probe([typed("failed-copy")]).await[0], 500);
    assert_logged_without_values(&app, "(SQLSTATE 22P02); context: COPY fees, line 3, column v")
        .await;
}

#[tokio::test]
async fn each_notice_arrives_once_and_in_order() {
    let app = app_with_fees().await;
    let remark = sql("do $$ begin raise notice 'done' using detail = 'all of it'; end $$");
    let reply = app
        .run([sql("insert into fees values (1)"), block("new-context", [remark]), sql("select 1")])
        .await;
    assert_eq!(
        reply.json["notices"],
        json!([
            {
                "severity": "WARNING", "sqlstate": "01000", "message": "the fee is low",
                "detail": null, "hint": "raise it",
                "context": "PL/pgSQL function split_fee() line 1 at RAISE",
            },
            {
                "severity": "NOTICE", "sqlstate": "00000", "message": "done",
                "detail": "all of it", "hint": null,
                "context": "PL/pgSQL function inline_code_block line 1 at RAISE",
            },
        ])
    );
    assert_eq!(
        app.run([sql("select 1")]).await.text,
        r#"{"results":[{"affected":1,"rows":[[1]]}]}"#
    );
}

#[tokio::test]
async fn an_sql_error_reaches_the_guest_with_its_fields() {
    let app = App::start().await;
    let results = app.probe([insert(1), insert(1), insert(2)]).await;
    let error = &results[1]["error"];
    assert_eq!(
        [
            &error["kind"],
            &error["sqlstate"],
            &error["constraint"],
            &error["table"],
            &error["detail"]
        ],
        ["database", "23505", "t_pkey", "t", "Key (id)=(1) already exists."]
    );
    assert_eq!(results[2]["error"]["sqlstate"], "25P02");
    assert_eq!(app.probe([sql("select nope")]).await[0]["error"]["position"], 8);
    assert_eq!(app.db.ids().await, NONE);
}
