//! Between Rust types and SQL values.

mod basic;
mod calendar;
mod digits;
mod exact;
mod json;
mod list;
mod temporal;
#[cfg(test)]
mod tests;

use std::borrow::Cow;
use std::fmt;

use super::{Result, Value};

/// A type that can be a parameter.
#[diagnostic::on_unimplemented(
    message = "`{Self}` cannot be written to a column",
    note = "wrap it in `Json`, derive `db::Enum`, or implement `ToValue`"
)]
pub trait ToValue {
    /// Its SQL form.
    fn to_value(&self) -> Result<Value>;
}

/// A type that a cell can be read as.
#[diagnostic::on_unimplemented(
    message = "`{Self}` cannot be read from a column",
    note = "wrap it in `Json`, derive `db::Enum`, or implement `FromValue`"
)]
pub trait FromValue: Sized {
    /// Converts the cell.
    fn from_value(value: Value) -> Result<Self, Mismatch>;
}

/// Why a cell does not fit a type. The row adds the column and both types' names.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Mismatch(Cow<'static, str>);

impl Mismatch {
    /// A mismatch with its own explanation, which should not quote the value.
    pub fn new(why: impl Into<Cow<'static, str>>) -> Self {
        Self(why.into())
    }

    /// The mismatch for a value of the wrong kind.
    pub fn of(value: &Value) -> Self {
        Self::new(match value {
            Value::Null => "it is NULL; use an Option",
            _ => "change the Rust type, or cast the column",
        })
    }

    fn out_of_range() -> Self {
        Self::new("the value is out of range; use a wider type, or db::Value")
    }
}

impl fmt::Display for Mismatch {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

/// Implements `ToValue` from one expression.
macro_rules! to_value {
    ($($type:ty: |$this:ident| $value:expr;)*) => {$(
        impl ToValue for $type {
            fn to_value(&self) -> Result<Value> {
                let $this = self;
                Ok($value)
            }
        }
    )*};
}

/// Implements `FromValue` from the cases that fit.
macro_rules! from_value {
    ($($type:ty { $($case:pat => $converted:expr),+ $(,)? })*) => {$(
        impl FromValue for $type {
            fn from_value(value: Value) -> Result<Self, Mismatch> {
                match value {
                    $($case => Ok($converted),)+
                    other => Err(Mismatch::of(&other)),
                }
            }
        }
    )*};
}

use {from_value, to_value};
