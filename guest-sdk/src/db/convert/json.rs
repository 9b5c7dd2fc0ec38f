//! JSON columns, and the JSON form of any value.

use std::any::type_name;
use std::fmt::Write;

use axum::Json;
use serde::de::DeserializeOwned;
use serde::ser::Error as _;
use serde::{Serialize, Serializer};
use serde_json::value::RawValue;

use super::{FromValue, Mismatch, ToValue, calendar, digits, exact};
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
        exact::from_str(&text).map(Json).map_err(misfit)
    }
}

/// serde's own message may quote the data.
fn misfit(error: serde_json::Error) -> Mismatch {
    let message = error.to_string();
    let why = if message.starts_with(exact::TOO_LONG) || message.starts_with("number out of range")
    {
        format!("{}; read it as a RawValue or a String", exact::TOO_LONG)
    } else if message.starts_with("recursion limit") {
        "the JSON is nested too deeply; read it as a RawValue or a String".to_owned()
    } else {
        "the JSON has another shape".to_owned()
    };
    Mismatch::new(format!("{why}, at line {}, column {}", error.line(), error.column()))
}

impl ToValue for serde_json::Value {
    fn to_value(&self) -> Result<Value> {
        Json(self).to_value()
    }
}

/// A column of any type reads as its JSON form.
impl FromValue for serde_json::Value {
    fn from_value(value: Value) -> Result<Self, Mismatch> {
        match value {
            Value::Json(text) => exact::from_str(&text).map_err(misfit),
            _ => serde_json::to_value(value).map_err(|error| Mismatch::new(error.to_string())),
        }
    }
}

impl Serialize for Value {
    fn serialize<S: Serializer>(&self, out: S) -> Result<S::Ok, S::Error> {
        match self {
            Self::Null => out.serialize_unit(),
            Self::Bool(flag) => flag.serialize(out),
            Self::Int(number) => number.serialize(out),
            // Widened as it is, 0.1 would become 0.10000000149011612.
            Self::Real(number) if number.is_finite() && makes_json_value::<S>() => {
                let widened =
                    serde_json::to_string(number).and_then(|text| serde_json::from_str(&text));
                out.serialize_f64(widened.map_err(S::Error::custom)?)
            }
            Self::Real(number) if number.is_finite() => number.serialize(out),
            Self::Real(number) => Self::Double((*number).into()).serialize(out),
            Self::Double(number) if number.is_finite() => number.serialize(out),
            // JSON has no such numbers, and null would pass for NULL.
            Self::Double(number) => number.to_string().replace("inf", "Infinity").serialize(out),
            Self::Numeric(text) | Self::Text(text) => text.serialize(out),
            Self::Bytes(bytes) | Self::Raw(bytes) => hex(bytes).serialize(out),
            Self::Uuid(uuid) => uuid.serialize(out),
            Self::Json(text) if makes_json_value::<S>() && !digits::rounded(text).is_empty() => {
                Err(S::Error::custom(format!(
                    "{}, so a serde_json::Value would change it",
                    exact::TOO_LONG
                )))
            }
            Self::Json(text) => {
                serde_json::from_str::<&RawValue>(text).map_err(S::Error::custom)?.serialize(out)
            }
            Self::Date(days) => calendar::date(*days).serialize(out),
            Self::Time(micros) => calendar::time(*micros).serialize(out),
            Self::Timestamp(micros) => calendar::timestamp(*micros, false).serialize(out),
            Self::TimestampTz(micros) => calendar::timestamp(*micros, true).serialize(out),
            Self::Interval(interval) => interval.serialize(out),
            Self::Array(array) if array.is_ragged() => array.elements[0].serialize(out),
            Self::Array(array) if array.dimensions.len() <= 1 => array.elements.serialize(out),
            Self::Array(array) => array.clone().into_items().serialize(out),
        }
    }
}

/// Whether this is `json!` or `to_value`, which keep numbers as doubles. serde has no way to ask.
fn makes_json_value<S: Serializer>() -> bool {
    type_name::<S::Ok>() == type_name::<serde_json::Value>()
}

/// As PostgreSQL writes `bytea`.
fn hex(bytes: &[u8]) -> String {
    bytes.iter().fold(String::from("\\x"), |mut text, byte| {
        let _ = write!(text, "{byte:02x}");
        text
    })
}
