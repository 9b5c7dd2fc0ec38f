//! A component that was built against the first release runs as it did.

use crate::support::*;

#[tokio::test]
async fn the_released_script_guest_runs_every_kind_of_step() {
    let db = Db::new().await;
    let source = format!("source = {:?}", repository().join("tests/released/script.wasm"));
    let mut project = project(&format!(
        "[database.main]\nmaster = {:?}\n[component.script]\n{source}\ndatabases = ['main']",
        db.url
    ));
    project.set_owner(&db.url);
    project.succeeds(&["migrate", "script"]).await;
    let host = project.serve().await;
    let reply = host
        .run([
            configure(json!({ "isolation": "repeatable-read", "settings": { "app.id": 1 } })),
            sql("insert into t values (current_setting('app.id')::int)"),
            queue(2),
            json!({ "op": "many", "sql": "insert into t values ($1)", "param_sets": [[3], [4]] }),
            copy("copy t from stdin", &["5\n"]),
            block("join", [block("savepoint", [insert(0), insert(1)])]),
            stream("table t", 2, NONE),
            block("new-context", [insert(6)]),
            atomic("commit", [insert(7), enqueue([insert(8)])]),
            sql("select 12.5::numeric, array['a'], '2024-02-29'::date, 1::money"),
        ])
        .await;
    let results = reply.ok();
    assert_eq!(
        (&results[5]["results"][0]["error"]["constraint"], &results[6]["count"]),
        (&json!("t_pkey"), &json!(5))
    );
    assert_eq!(results[9]["rows"], json!([["12.5", ["a"], "2024-02-29", "\\x0000000000000064"]]));
    host.run([insert(9), op("panic")]).await.assert_problem(500, "guest-failed");
    db.comes_to("select array_agg(id order by id) from t", &["{1,2,3,4,5,6,7,8}"]).await;
}
