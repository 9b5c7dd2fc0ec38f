//! JSON columns, and the JSON form of any value.

use std::fmt::Write;

use axum::Json;
use serde::de::DeserializeOwned;
use serde::ser::Error as _;
use serde::{Serialize, Serializer};
use serde_json::value::RawValue;
use time::format_description::well_known::Rfc3339;
use time::macros::format_description;
use time::{Date, OffsetDateTime, Time};

use super::{FromValue, Mismatch, ToValue};
use crate::db::{Error, Result, Value};

impl<T: Serialize> ToValue for Json<T> {
    fn to_value(&self) -> Result<Value> {
        serde_json::to_string(&self.0).map(Value::Json).map_err(Error::bad_parameter)
    }
}

impl<T: DeserializeOwned> FromValue for Json<T> {
    fn from_value(value: Value) -> Result<Self, Mismatch> {
        let Value::Json(text) = value else {
            return Err(Mismatch::of(&value));
        };
        // serde's own message may quote the data.
        let misfit = |error: serde_json::Error| {
            Mismatch::new(format!(
                "the JSON has another shape, at line {}, column {}",
                error.line(),
                error.column()
            ))
        };
        serde_json::from_str(&text).map(Json).map_err(misfit)
    }
}

impl ToValue for serde_json::Value {
    fn to_value(&self) -> Result<Value> {
        Json(self).to_value()
    }
}

/// A column of any type reads as its JSON form.
impl FromValue for serde_json::Value {
    fn from_value(value: Value) -> Result<Self, Mismatch> {
        serde_json::to_value(value).map_err(|error| Mismatch::new(error.to_string()))
    }
}

impl Serialize for Value {
    fn serialize<S: Serializer>(&self, out: S) -> Result<S::Ok, S::Error> {
        match self {
            Self::Null => out.serialize_unit(),
            Self::Bool(flag) => flag.serialize(out),
            Self::Int(number) => number.serialize(out),
            Self::Real(number) if number.is_finite() => number.serialize(out),
            Self::Real(number) => Self::Double((*number).into()).serialize(out),
            Self::Double(number) if number.is_finite() => number.serialize(out),
            // JSON has no such numbers, and null would pass for NULL.
            Self::Double(number) => number.to_string().replace("inf", "Infinity").serialize(out),
            Self::Numeric(text) | Self::Text(text) => text.serialize(out),
            Self::Bytes(bytes) | Self::Raw(bytes) => hex(bytes).serialize(out),
            Self::Uuid(uuid) => uuid.serialize(out),
            Self::Json(text) => {
                serde_json::from_str::<&RawValue>(text).map_err(S::Error::custom)?.serialize(out)
            }
            Self::Date(i32::MAX) | Self::Timestamp(i64::MAX) | Self::TimestampTz(i64::MAX) => {
                "infinity".serialize(out)
            }
            Self::Date(i32::MIN) | Self::Timestamp(i64::MIN) | Self::TimestampTz(i64::MIN) => {
                "-infinity".serialize(out)
            }
            Self::Date(days) => iso_8601(self, (*days).into(), out),
            Self::Time(micros) | Self::Timestamp(micros) | Self::TimestampTz(micros) => {
                iso_8601(self, *micros, out)
            }
            Self::Interval(interval) => interval.serialize(out),
            Self::Array(array) if array.dimensions.len() <= 1 => array.elements.serialize(out),
            Self::Array(array) => array.clone().into_items().serialize(out),
        }
    }
}

/// As PostgreSQL writes `bytea`.
fn hex(bytes: &[u8]) -> String {
    bytes.iter().fold(String::from("\\x"), |mut text, byte| {
        let _ = write!(text, "{byte:02x}");
        text
    })
}

/// Falls back on the value's own number, where the calendar cannot name it.
fn iso_8601<S: Serializer>(value: &Value, number: i64, out: S) -> Result<S::Ok, S::Error> {
    let instant =
        |micros| OffsetDateTime::from_value(Value::TimestampTz(micros)).ok()?.format(&Rfc3339).ok();
    let text = match value {
        Value::Date(_) => Date::from_value(value.clone()).ok().map(|date| date.to_string()),
        Value::Time(_) => Time::from_value(value.clone()).ok().and_then(|time| {
            time.format(format_description!("[hour]:[minute]:[second].[subsecond digits:6]"))
                .ok()
                .map(|text| text.trim_end_matches(".000000").to_owned())
        }),
        Value::Timestamp(_) => instant(number).map(|text| text.trim_end_matches('Z').to_owned()),
        _ => instant(number),
    };
    match text {
        Some(text) => text.serialize(out),
        None => number.serialize(out),
    }
}
