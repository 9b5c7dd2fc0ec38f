//! An error's context and the server's notices reach a Rust guest. `languages` has the other two.

use crate::support::app::*;

/// A fee of 0 is refused and one of 1 draws a warning. `read_fee` puts its argument into SQL.
pub const FEES: &str = "create table fees (v int);
    create function split_fee() returns trigger language plpgsql as $$ begin \
        if new.v = 0 then raise 'no fee' using schema = 'shop', datatype = 'fee'; end if; \
        if new.v = 1 then raise warning 'the fee is low' using hint = 'raise it'; end if; \
        return new; end $$;
    create trigger split before insert on fees for each row execute function split_fee();
    create function read_fee(fee text) returns void language plpgsql as
        $$ begin execute format(E'select 1 = 1,\\n%L::text::int', fee); end $$;
    create function run(query text) returns void language plpgsql as $$ begin execute query; end $$";

pub async fn assert_logged_without_values(host: &Host, place: &str) {
    host.logged(place).await;
    assert!(!host.log().contains("hunter2"), "{}", host.log());
}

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
    let copy = json!({ "op": "copy", "sql": "copy fees from stdin", "data": ["7\nx\n"] });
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
                "severity": "WARNING", "sqlstate": "01000", "message": "the fee is low", "detail": null,
                "hint": "raise it", "context": "PL/pgSQL function split_fee() line 1 at RAISE",
            },
            {
                "severity": "NOTICE", "sqlstate": "00000", "message": "done", "detail": "all of it",
                "hint": null, "context": "PL/pgSQL function inline_code_block line 1 at RAISE",
            },
        ])
    );
    assert_eq!(
        app.run([sql("select 1")]).await.text,
        r#"{"results":[{"affected":1,"rows":[[1]]}]}"#
    );
}
