//! Values cross the host unchanged, in both directions.

use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};

use crate::support::app::*;
use crate::support::literals::{TYPES, literal};

#[tokio::test]
async fn every_type_survives_text_in_native_out_and_native_in() {
    let app = App::start().await;
    app.db.run(TYPES).await;
    let random = &mut StdRng::seed_from_u64(3);
    let types = "bool int2 int4 int8 float4 float8 numeric text varchar bytea uuid json jsonb date time timestamp timestamptz \
                 interval mood small inet int4range box pair";
    for name in types.split(' ') {
        let echo = |ty: &str, param: Value| json!({ "op": "echo", "sql": format!("select $1::{ty}"), "params": [param], "then": format!("select $1::{ty}::text") });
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
        if name == "numeric" {
            let texts: Vec<_> = (0..300)
                .map(|_| {
                    bound("select $1::numeric, $1::numeric::text", json!([literal(random, name)]))
                })
                .collect();
            app.run(texts)
                .await
                .ok()
                .iter()
                .for_each(|entry| assert_eq!(entry["rows"][0][0], entry["rows"][0][1]));
        }
    }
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
    assert_eq!(
        app.run([sql("select array['=r/pg_monitor'::aclitem];")]).await.cell(),
        json!(["=r/pg_monitor"])
    );
    assert_eq!(app.run([sql("select")]).await.ok()[0]["rows"], json!([[]]));
}

#[tokio::test]
async fn rust_types_convert_both_ways() {
    let app = App::start().await;
    app.db.run(TYPES).await;
    let expected = json!([
        "01020304-0506-0708-090a-0b0c0d0e0f10",
        "-123.4500",
        "18446744073709551615",
        "1969-07-20",
        "23:59:59.999999",
        "1999-12-31 23:59:59.5",
        "2024-02-29 10:00:00+00",
        "-01:30:00",
        "{\"a\": [1, null]}",
        "\\x00ff",
        "{{1,NULL},{3,4}}",
        "{very_glad,so-so}",
    ]);
    assert_eq!(
        app.run([sql("set timezone = 'UTC'"), typed("conversions")]).await.ok()[1],
        expected
    );
}

#[tokio::test]
async fn every_accessor_on_no_one_and_two_rows() {
    let reply = App::start().await.run([typed("accessors"), typed("mismatches")]).await;
    let pair = |number| json!({ "number": number, "type": "x" });
    for (accessor, expected) in [
        ("all", json!([[], [pair(1)], [pair(1), pair(2)]])),
        ("one", json!(["no-row", [1, "x"], "many-rows"])),
        ("one_or_none", json!([null, { "n": 1, "type": "x" }, "many-rows"])),
        ("first", json!([null, [1, "x"], [1, "x"]])),
        ("scalar", json!([null, 1, 1])),
        ("scalar_one", json!(["no-row", 1, "many-rows"])),
        ("scalar_one_or_none", json!([null, 1, "many-rows"])),
        ("scalars", json!([[], [1], [1, 2]])),
        ("columns", json!(vec![["n", "type"]; 3])),
    ] {
        assert_eq!(
            json!([0, 1, 2].map(|count| &reply.ok()[0][count][accessor])),
            expected,
            "{accessor}"
        );
    }
    let expected = [
        "\"n\" is text, and cannot be read as i32",
        "use an Option",
        "out of range",
        "no column \"n\"",
        "returns 2 columns",
    ];
    for (index, part) in expected.into_iter().enumerate() {
        assert!(reply.ok()[1][index].as_str().unwrap().contains(part), "{}", reply.ok()[1][index]);
    }
}
