//! Uses of the SDK's typed API, which JSON steps cannot express. The tests judge what they report.

use std::collections::BTreeMap;

use futures_util::{FutureExt, TryStreamExt};
use serde_json::{Value, json};
use txhost_sdk::db::{FromValue, ToValue};
use txhost_sdk::prelude::*;
use txhost_sdk::rust_decimal::Decimal;
use txhost_sdk::time::Duration;
use txhost_sdk::time::macros::{date, datetime, time};
use txhost_sdk::uuid::Uuid;

pub async fn run(case: &str) -> Result<Value> {
    match case {
        "conversions" => conversions().await,
        "accessors" => accessors().await,
        "mismatches" => mismatches().await,
        "stream-rows" => stream_rows().await,
        "error-fields" => error_fields().await,
        "failed-copy" => failed_copy().await,
        "models" => crate::models::life_cycle().await,
        "composite-models" => crate::models::composite_keys().await,
        "model-lock" => crate::models::increment_under_lock().await,
        _ => Err(Error::bad_request("no such case")),
    }
}

#[derive(db::Enum, Debug, PartialEq)]
enum Mood {
    VeryGlad,
    #[db(label = "so-so")]
    Middling,
}

/// The server's text for a value, once it has been seen to come back unchanged.
async fn as_text<T: ToValue + FromValue + PartialEq>(sql_type: &str, value: T) -> Result<String> {
    let sql = format!("select $1::{sql_type}, $1::{sql_type}::text");
    let (back, text): (T, String) =
        db::session().execute(&sql, vec![value.to_value()?]).await?.one()?;
    Ok(if back == value { text } else { format!("{text} came back changed") })
}

async fn conversions() -> Result<Value> {
    Ok(json!([
        as_text("uuid", Uuid::from_u128(0x0102_0304_0506_0708_090a_0b0c_0d0e_0f10)).await?,
        as_text("numeric", Decimal::new(-1_234_500, 4)).await?,
        as_text("numeric", u64::MAX).await?,
        as_text("date", date!(1969 - 07 - 20)).await?,
        as_text("time", time!(23:59:59.999_999)).await?,
        as_text("timestamp", datetime!(1999-12-31 23:59:59.5)).await?,
        as_text("timestamptz", datetime!(2024-02-29 12:00 +2)).await?,
        as_text("interval", Duration::minutes(-90)).await?,
        as_text("jsonb", json!({ "a": [1, null] })).await?,
        as_text("bytea", vec![0_u8, 255]).await?,
        as_text("int2[]", vec![vec![Some(1), None], vec![Some(3), Some(4)]]).await?,
        as_text("mood[]", vec![Mood::VeryGlad, Mood::Middling]).await?,
    ]))
}

#[derive(FromRow, serde::Serialize)]
struct Pair {
    #[db(column = "n")]
    number: i32,
    r#type: Option<String>,
}

pub fn outcome(result: db::Result<impl serde::Serialize>) -> Value {
    result.map_or_else(|error| error.reason().into(), |value| json!(value))
}

/// Every accessor, on results of 0, 1 and 2 rows.
async fn accessors() -> Result<Value> {
    let mut report = Vec::new();
    for count in 0..3 {
        let rows = || {
            db::session().execute("select n, 'x' as type from generate_series(1, $1) n", (count,))
        };
        report.push(json!({
            "all": outcome(rows().await?.all::<Pair>()),
            "one": outcome(rows().await?.one::<(i32, String)>()),
            "one_or_none": outcome(rows().await?.one_or_none::<BTreeMap<String, db::Value>>()),
            "first": outcome(rows().await?.first::<(i64, String)>()),
            "scalar": outcome(rows().await?.scalar::<i32>()),
            "scalar_one": outcome(rows().await?.scalar_one::<i32>()),
            "scalar_one_or_none": outcome(rows().await?.scalar_one_or_none::<i32>()),
            "scalars": outcome(rows().await?.scalars::<i32>()),
            "columns": rows().await?.column_names(),
        }));
    }
    Ok(report.into())
}

async fn mismatches() -> Result<Value> {
    let rows = |sql| db::session().execute(sql, ());
    let errors = [
        rows("select 'a' as n, 'b' as type").await?.one::<Pair>().err(),
        rows("select null::int as n, 'b' as type").await?.one::<Pair>().err(),
        rows("select 5000000000 as n, 'b' as type").await?.one::<Pair>().err(),
        rows("select 1 as m").await?.one::<Pair>().err(),
        rows("select 1, 2").await?.one::<(i32,)>().err(),
    ];
    Ok(errors.into_iter().map(|error| error.map(|error| error.message().to_owned())).collect())
}

/// One stream read by row, by batch and as a `Stream`, with a read that is dropped halfway.
async fn stream_rows() -> Result<Value> {
    let mut stream =
        db::session().stream_in_batches("select generate_series(1, $1)", (7,), 3).await?;
    let dropped = stream.next::<(i32,)>().now_or_never().is_none();
    let first: Option<(i32,)> = stream.next().await?;
    let batch: Option<Vec<i32>> = stream.next_batch().await?.map(db::Rows::scalars).transpose()?;
    let rest: Vec<(i32,)> = stream.rows::<(i32,)>().try_collect().await?;
    Ok(json!([dropped, first, batch, rest]))
}

/// The fields of two errors that only a second call to the host gives.
async fn error_fields() -> Result<Value> {
    let mut report = Vec::new();
    for sql in ["insert into fees values (0)", "select run('select nothing')"] {
        let error = db::session().execute(sql, ()).await.err();
        db::session().rollback().await?;
        report.extend(error.map(|error| {
            json!([
                error.schema(),
                error.data_type(),
                error.internal_query(),
                error.internal_position(),
                error.severity(),
                error.file().is_some() && error.line().is_some() && error.routine().is_some(),
            ])
        }));
    }
    Ok(report.into())
}

/// Has the SDK log a failed COPY, as it does when a handler returns the error.
async fn failed_copy() -> Result<Value> {
    let copied = db::session().copy_in("copy fees from stdin", ["7\n8\nhunter2\n"]).await;
    Ok(copied.map(drop).into_response().status().as_u16().into())
}
