//! The Rust SDK's conversions and accessors, through the cases in the script guest's `typed.rs`.

use crate::support::*;

#[tokio::test]
async fn a_stream_gives_single_rows_and_batches() {
    let app = App::start().await;
    assert_eq!(
        app.run([typed("stream-rows")]).await.ok()[0],
        json!([true, [1], [2, 3], [[4], [5], [6], [7]]])
    );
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
