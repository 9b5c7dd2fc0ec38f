//! Conversions that need no server, or a newer one than the integration tests may have.

use std::collections::BTreeMap;

use axum::Json;
use rust_decimal::Decimal;
use serde::Deserialize;
use serde::de::DeserializeOwned;
use serde_json::json;
use serde_json::value::RawValue;
use time::{Date, Duration, OffsetDateTime, PrimitiveDateTime, Time};

use super::temporal::DAY;
use super::{FromValue, ToValue};
use crate::db::{Interval, Value};

const LONG: [&str; 6] = [
    "123456789012345678901",
    "-9223372036854775809",
    "0.33333333333333333333",
    "9007199254740993.0",
    "1e400",
    "1e-400",
];

fn read<T: DeserializeOwned>(json: &str) -> Result<T, String> {
    let read = Json::from_value(Value::Json(json.to_owned()));
    read.map(|Json(value)| value).map_err(|mismatch| mismatch.to_string())
}

fn written(value: &Value) -> String {
    serde_json::to_string(value).unwrap()
}

#[test]
fn a_long_number_is_kept_or_refused() {
    #[derive(Debug, Deserialize)]
    enum Nested {
        Variant { _list: Vec<Option<Decimal>> },
    }
    for number in LONG {
        let text = format!(r#"{{"a\"": [{number}]}}"#);
        let value = Value::Json(text.clone());
        assert_eq!(written(&value), text);
        assert_eq!(read::<Box<RawValue>>(&text).unwrap().get(), text);
        assert!(serde_json::to_value(&value).is_err(), "{number}");
        for refusal in [
            serde_json::Value::from_value(value).unwrap_err().to_string(),
            read::<BTreeMap<String, serde_json::Value>>(&text).unwrap_err(),
            read::<Nested>(&format!(r#"{{"Variant": {{"_list": [{number}]}}}}"#)).unwrap_err(),
        ] {
            assert!(refusal.contains("more digits") && !refusal.contains(number), "{refusal}");
        }
    }
}

#[test]
fn a_type_gets_the_number_that_it_asks_for() {
    #[derive(Debug, Deserialize, PartialEq)]
    struct Fields {
        whole: u128,
        near: f64,
        exact: Decimal,
    }
    let text = r#"{"whole": 123456789012345678901, "near": 0.33333333333333333333, "exact": 0.1, "other": 1e400}"#;
    let expected =
        Fields { whole: 123_456_789_012_345_678_901, near: 1.0 / 3.0, exact: Decimal::new(1, 1) };
    assert_eq!(read(text), Ok(expected));
    assert_eq!(
        read(
            r#"["123456789012345678901", 18446744073709551615, 100000000000000000000, 0.50000000000000000000, 0e-999]"#
        ),
        Ok(json!(["123456789012345678901", u64::MAX, 1e20, 0.5, 0.0]))
    );
    assert_eq!(json!(Value::Real(0.1)), json!(0.1));
}

#[test]
fn every_double_comes_back() {
    let doubles = (1..20_000_u64).map(|n| f64::from_bits(n.wrapping_mul(0x9e37_79b9_7f4a_7c15)));
    let doubles = json!(doubles.filter(|double| double.is_finite()).collect::<Vec<_>>());
    assert_eq!(serde_json::Value::from_value(doubles.to_value().unwrap()), Ok(doubles));
}

#[test]
fn deep_json_is_kept_or_refused() {
    let text = "[".repeat(100_000) + &"]".repeat(100_000);
    assert_eq!(written(&Value::Json(text.clone())), text);
    assert!(read::<serde_json::Value>(&text).unwrap_err().contains("nested too deeply"));
}

#[test]
fn times_have_the_forms_that_postgresql_reads() {
    for (value, text) in [
        (Value::Date(-1), "1999-12-31"),
        (Value::Date(-730_120), "0001-12-31 BC"),
        (Value::Date(-2_451_545), "4714-11-24 BC"),
        (Value::Date(2_145_031_948), "5874897-12-31"),
        (Value::Date(i32::MIN), "-infinity"),
        (Value::Time(500_000), "00:00:00.500000"),
        (Value::Time(DAY), "24:00:00"),
        (Value::Timestamp(-500_000), "1999-12-31T23:59:59.5"),
        (Value::Timestamp(i64::MAX), "infinity"),
        (Value::TimestampTz(10_000_000), "2000-01-01T00:00:10Z"),
        (Value::TimestampTz(2_921_940 * DAY), "10000-01-01T00:00:00+00:00"),
        (Value::TimestampTz(-730_120 * DAY + 1), "0001-12-31T00:00:00.000001+00:00 BC"),
        (Value::Interval(Interval::INFINITY), "infinity"),
        (Value::Interval(Interval::NEG_INFINITY), "-infinity"),
    ] {
        assert_eq!(json!(value), text);
    }
}

#[test]
fn an_interval_survives_json() {
    let nearly = Interval { days: 0, ..Interval::INFINITY };
    assert_eq!(json!(nearly), json!({ "months": i32::MAX, "days": 0, "microseconds": i64::MAX }));
    for interval in [nearly, Interval::INFINITY, Interval::NEG_INFINITY] {
        assert_eq!(read(&json!(interval).to_string()), Ok(interval));
    }
}

#[test]
fn what_time_cannot_hold_is_refused() {
    for days in [i32::MIN, i32::MIN + 1, i32::MAX - 1, i32::MAX] {
        assert!(Date::from_value(Value::Date(days)).is_err());
    }
    for micros in [i64::MIN, i64::MIN + 1, i64::MAX - 1, i64::MAX] {
        assert!(PrimitiveDateTime::from_value(Value::Timestamp(micros)).is_err());
        assert!(OffsetDateTime::from_value(Value::TimestampTz(micros)).is_err());
    }
    assert!(Time::from_value(Value::Time(DAY)).is_err());
    for interval in [Interval::INFINITY, Interval::NEG_INFINITY] {
        assert!(Duration::from_value(Value::Interval(interval)).is_err());
        assert!(Duration::from_value(Value::Interval(Interval { months: 0, ..interval })).is_ok());
    }
    assert!(Duration::MAX.to_value().is_err() && std::time::Duration::MAX.to_value().is_err());
}

#[test]
fn a_list_keeps_its_shape() {
    let empty: Vec<Vec<i32>> = vec![vec![], vec![]];
    assert_eq!(Vec::from_value(empty.to_value().unwrap()), Ok(empty));
    let ragged = vec![vec![vec![Decimal::new(150, 2)], vec![]], vec![vec![], vec![]]];
    assert_eq!(written(&ragged.to_value().unwrap()), "[[[1.50],[]],[[],[]]]");
    assert_eq!(written(&vec![None, Some(vec!["a"])].to_value().unwrap()), r#"[null,["a"]]"#);
}
