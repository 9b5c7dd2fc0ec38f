//! Values cross the host unchanged, in both directions.

use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};

use crate::support::*;

#[tokio::test]
async fn every_type_survives_text_in_native_out_and_native_in() {
    let app = App::start().await;
    app.db.run(TYPES).await;
    let random = &mut StdRng::seed_from_u64(3);
    let types = "bool int2 int4 int8 float4 float8 numeric text varchar bytea uuid json jsonb \
                 date time timestamp timestamptz interval mood small inet int4range box pair";
    for name in types.split(' ') {
        let echo = |ty: &str, param: Value| {
            json!({
                "op": "echo",
                "sql": format!("select $1::{ty}"),
                "params": [param],
                "then": format!("select $1::{ty}::text"),
            })
        };
        let (mut steps, mut expected) = (Vec::new(), Vec::new());
        for _ in 0..30 {
            let items: Vec<_> =
                (0..4).map(|_| random.random_ratio(4, 5).then(|| literal(random, name))).collect();
            steps.extend([
                echo(name, json!(items[0])),
                echo(&format!("{name}[]"), json!([&items[..2], &items[2..]])),
            ]);
            let [a, b, c, d] = [1, 2, 3, 4].map(|n| format!("${n}::text::{name}"));
            let by_server = format!("select {a}::text, array[[{a}, {b}], [{c}, {d}]]::text");
            let row = app
                .db
                .client
                .query_one(&by_server, &[&items[0], &items[1], &items[2], &items[3]])
                .await
                .unwrap();
            expected.extend([0, 1].map(|index| json!(row.get::<_, Option<String>>(index))));
        }
        for ((step, entry), expected) in steps.iter().zip(app.run(&steps).await.ok()).zip(expected)
        {
            assert_eq!(entry["rows"][0][0], expected, "{step}");
        }
    }
}

#[tokio::test]
async fn a_numeric_is_shown_as_the_server_prints_it() {
    let app = App::start().await;
    let random = &mut StdRng::seed_from_u64(3);
    let name = "numeric";
    let texts: Vec<_> = (0..300)
        .map(|_| bound("select $1::numeric, $1::numeric::text", json!([literal(random, name)])))
        .collect();
    app.run(texts)
        .await
        .ok()
        .iter()
        .for_each(|entry| assert_eq!(entry["rows"][0][0], entry["rows"][0][1]));
}

#[tokio::test]
async fn parameters_follow_the_type_that_the_server_asks_for() {
    let app = App::start().await;
    app.db.run(TYPES).await;
    for (cast, param, expected) in [
        ("int2", json!(-32768), json!(-32768)),
        ("float8", json!(3), json!(3.0)),
        ("float4", json!(0.5), json!(0.5)),
        ("numeric", json!(0.1), json!("0.1")),
        ("numeric", json!(u64::MAX), json!("18446744073709551615")),
        ("small", json!(5), json!(5)),
        ("uuid", json!(null), json!(null)),
        ("text", json!("'; drop table t; --"), json!("'; drop table t; --")),
        ("jsonb", json!({ "a": [1] }), json!({ "a": [1] })),
        ("int8[]", json!([]), json!([])),
        ("int4[]", json!([1, "2", null]), json!([1, 2, null])),
        ("float8[]", json!([1, 2.5]), json!([1.0, 2.5])),
        ("int4[]", json!("[0:1]={1,2}"), json!([1, 2])),
        ("timestamptz", json!("2024-02-29 12:00+02"), json!("2024-02-29T10:00:00Z")),
        ("date", json!("infinity"), json!("infinity")),
        ("point", json!("(0,0)"), json!(format!("\\x{}", "00".repeat(16)))),
    ] {
        assert_eq!(
            app.run([bound(&format!("select $1::{cast}"), json!([param]))]).await.cell(),
            expected,
            "{cast}"
        );
    }
}

#[tokio::test]
async fn a_type_with_no_binary_form_comes_as_text() {
    let app = App::start().await;
    assert_eq!(
        app.run([sql("select array['=r/pg_monitor'::aclitem];")]).await.cell(),
        json!(["=r/pg_monitor"])
    );
}

#[tokio::test]
async fn a_row_may_have_no_columns() {
    let app = App::start().await;
    assert_eq!(app.run([sql("select")]).await.ok()[0]["rows"], json!([[]]));
}
