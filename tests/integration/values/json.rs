//! Numbers inside JSON keep their digits, and any list binds to JSON.

use http_body_util::BodyExt;
use rand::rngs::StdRng;
use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};

use crate::support::*;

/// Binds JSON as it is written, and returns the answer as it is written.
async fn echo(app: &App, cast: &str, json: &str) -> String {
    let script = format!(
        r#"{{"steps": [{{"op": "execute", "sql": "select $1::{cast}", "params": [{json}]}}]}}"#
    );
    let body = app.open("POST", "/", script).await.unwrap().into_body().collect().await.unwrap();
    String::from_utf8(body.to_bytes().into()).unwrap()
}

async fn assert_comes_back(app: &App, json: &str) {
    for cast in ["json", "jsonb"] {
        let answer = echo(app, cast, json).await;
        let same =
            format!("select $q${answer}$q$::jsonb #> '{{results,0,rows,0,0}}' = $q${json}$q$");
        assert_eq!(app.db.run(&same).await, ["t"], "{json} as {cast} gave {answer}");
    }
}

fn number(random: &mut StdRng) -> String {
    match random.random_range(0..5) {
        0 => random.random_range(-180.0..180.0_f64).to_string(),
        1 => random.random::<i64>().to_string(),
        2 => format!("-1{}", digits(random, 45)),
        3 => format!("0.{}1", digits(random, 45)),
        _ => format!("1.{}e{}", digits(random, 20), random.random_range(-400..400)),
    }
}

fn list(random: &mut StdRng, depth: u32) -> String {
    let items = (0..random.random_range(0..4)).map(|_| match random.random_range(0..6) {
        0..3 if depth > 0 => list(random, depth - 1),
        3 => number(random),
        4 => format!(r#"{{"a": [{}]}}"#, number(random)),
        _ => (*["null", "true", r#""1""#, r#""é\"\\\n""#].choose(random).unwrap()).to_owned(),
    });
    format!("[{}]", items.collect::<Vec<_>>().join(", "))
}

#[tokio::test]
async fn numbers_keep_every_digit() {
    let app = App::start().await;
    let random = &mut StdRng::seed_from_u64(5);
    let numbers = (0..500).map(|_| number(random)).collect::<Vec<_>>().join(", ");
    assert_comes_back(&app, &format!("[{numbers}]")).await;
    assert_comes_back(&app, &format!(r#"{{"a": [{numbers}]}}"#)).await;
    assert_eq!(
        echo(&app, "jsonb", "123456789012345678901").await,
        r#"{"results":[{"affected":1,"rows":[[123456789012345678901]]}]}"#
    );
}

#[tokio::test]
async fn a_list_of_any_shape_binds_to_json() {
    let app = App::start().await;
    let deep = "[".repeat(2000) + &"]".repeat(2000);
    for json in [
        "[]",
        "[[]]",
        "[[], []]",
        "[[], [1]]",
        "[1, [2]]",
        "[[1], [2, 3]]",
        "[[[[[[[1]]]]]]]",
        &deep,
    ] {
        assert_comes_back(&app, json).await;
    }
    let random = &mut StdRng::seed_from_u64(6);
    for _ in 0..100 {
        assert_comes_back(&app, &list(random, 3)).await;
    }
}

#[tokio::test]
async fn an_array_binds_to_json_as_to_json_gives_it() {
    let app = App::start().await;
    for array in [
        "'{{1.50,NULL},{NaN,-1e40}}'::numeric[]",
        "'{0.1,Infinity}'::float4[]",
        "'{2024-02-29,0044-03-15 BC,infinity}'::date[]",
        "'{20231-01-05 10:00:00.5}'::timestamp[]",
        "'{24:00,10:00:00.5}'::time[]",
        "'{80000000-0000-0000-0000-000000000001}'::uuid[]",
        "array['\\x00ff'::bytea]",
    ] {
        let then = format!("select $1::jsonb = to_jsonb({array})");
        let step = json!({ "op": "echo", "sql": format!("select {array}"), "then": then });
        assert_eq!(app.run([step]).await.cell(), true, "{array}");
    }
}

#[tokio::test]
async fn a_ragged_list_fits_nothing_but_json() {
    let app = App::start().await;
    for cast in ["int4", "int4[]", "text", "text[]", "jsonb[]", "xml"] {
        for list in [json!([1, [2]]), json!([["1"], ["2", "3"]])] {
            let reply = app.run([bound(&format!("select $1::{cast}"), json!([list]))]).await;
            assert_error(&reply.results()[0], "invalid", "bad-parameter");
        }
    }
}

#[tokio::test]
async fn a_list_of_empty_lists_binds_as_an_empty_array() {
    let app = App::start().await;
    assert_eq!(app.run([bound("select $1::int4[]", json!([[[], []]]))]).await.cell(), json!([]));
}
