//! Numbers, text, bytes, uuids, options and arrays.

use std::borrow::Cow;

use rust_decimal::Decimal;
use uuid::Uuid;

use super::{FromValue, Mismatch, ToValue, from_value, to_value};
use crate::db::{Result, Value};

to_value! {
    Value: |value| value.clone();
    bool: |flag| Value::Bool(*flag);
    f32: |number| Value::Real(*number);
    f64: |number| Value::Double(*number);
    Decimal: |number| Value::Numeric(number.to_string());
    str: |text| Value::Text(text.to_owned());
    String: |text| Value::Text(text.clone());
    Cow<'_, str>: |text| Value::Text(text.to_string());
    [u8]: |bytes| Value::Bytes(bytes.to_vec());
    Vec<u8>: |bytes| Value::Bytes(bytes.clone());
    bytes::Bytes: |bytes| Value::Bytes(bytes.to_vec());
    Uuid: |uuid| Value::Uuid(*uuid);
}

from_value! {
    bool { Value::Bool(flag) => flag }
    f32 { Value::Real(number) => number }
    f64 { Value::Double(number) => number, Value::Real(number) => number.into() }
    Decimal {
        Value::Numeric(text) => Decimal::from_str_exact(&text).map_err(|_| Mismatch::new("it is NaN, infinite or over 28 digits; read it as a String"))?,
        Value::Int(number) => number.into(),
    }
    String { Value::Text(text) | Value::Numeric(text) | Value::Json(text) => text }
    Vec<u8> { Value::Bytes(bytes) | Value::Raw(bytes) => bytes }
    Uuid { Value::Uuid(uuid) => uuid }
}

// `u8` is left out, so that `Vec<u8>` can be `bytea`.
macro_rules! integers {
    ($($type:ty),*) => {$(
        to_value! {
            $type: |number| i64::try_from(*number).map_or_else(|_| Value::Numeric(number.to_string()), Value::Int);
        }
        from_value! {
            $type {
                Value::Int(number) => Self::try_from(number).map_err(|_| Mismatch::out_of_range())?,
                // The sum of a bigint column is a numeric.
                Value::Numeric(text) => text.parse().map_err(|_| Mismatch::new("it is not a whole number in range; use a Decimal"))?,
            }
        }
    )*};
}
integers!(i8, i16, i32, i64, i128, isize, u16, u32, u64, u128, usize);

impl FromValue for Value {
    fn from_value(value: Value) -> Result<Self, Mismatch> {
        Ok(value)
    }
}

impl<T: ToValue + ?Sized> ToValue for &T {
    fn to_value(&self) -> Result<Value> {
        T::to_value(self)
    }
}

impl<T: ToValue> ToValue for Option<T> {
    fn to_value(&self) -> Result<Value> {
        self.as_ref().map_or(Ok(Value::Null), T::to_value)
    }
}

impl<T: FromValue> FromValue for Option<T> {
    fn from_value(value: Value) -> Result<Self, Mismatch> {
        if value == Value::Null { Ok(None) } else { T::from_value(value).map(Some) }
    }
}

impl<T: ToValue> ToValue for [T] {
    fn to_value(&self) -> Result<Value> {
        Value::list(self.iter().map(T::to_value).collect::<Result<_>>()?)
    }
}

impl<T: ToValue> ToValue for Vec<T> {
    fn to_value(&self) -> Result<Value> {
        self.as_slice().to_value()
    }
}

impl<T, const N: usize> ToValue for [T; N]
where
    [T]: ToValue,
{
    fn to_value(&self) -> Result<Value> {
        self.as_slice().to_value()
    }
}

impl<T: FromValue> FromValue for Vec<T> {
    fn from_value(value: Value) -> Result<Self, Mismatch> {
        match value {
            Value::Array(array) if !array.is_ragged() => {
                array.into_items().into_iter().map(T::from_value).collect()
            }
            other => Err(Mismatch::of(&other)),
        }
    }
}
