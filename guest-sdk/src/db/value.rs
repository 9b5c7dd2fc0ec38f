//! A parameter or a cell, of any type.

use super::{Error, Interval, Result};
use crate::bindings::wit;

/// A parameter or a cell. Use it where the type is not known in advance.
///
/// It serializes to its natural JSON form, with numerics, uuids, times and bytes as strings.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub enum Value {
    /// NULL.
    #[default]
    Null,
    /// `bool`.
    Bool(bool),
    /// Any integer type.
    Int(i64),
    /// `float4`.
    Real(f32),
    /// `float8`.
    Double(f64),
    /// `numeric`, as exact decimal text, `NaN`, `Infinity` or `-Infinity`.
    Numeric(String),
    /// The text types, enums, `money`, and types with no binary form. As a parameter, the text form of any type.
    Text(String),
    /// `bytea`.
    Bytes(Vec<u8>),
    /// `uuid`.
    Uuid(uuid::Uuid),
    /// `json` or `jsonb`, as text.
    Json(String),
    /// `date`, in days from 2000-01-01. `MIN` and `MAX` are the infinities.
    Date(i32),
    /// `time`, in microseconds from midnight.
    Time(i64),
    /// `timestamp`, in microseconds from 2000-01-01. `MIN` and `MAX` are the infinities.
    Timestamp(i64),
    /// `timestamptz`, in microseconds from 2000-01-01 UTC. `MIN` and `MAX` are the infinities.
    TimestampTz(i64),
    /// `interval`.
    Interval(Interval),
    /// Any other type, in PostgreSQL's binary format. The [`Column`](super::Column) names the type.
    Raw(Vec<u8>),
    /// An array.
    Array(Box<Array>),
}

/// An array of any rank.
///
/// [`Value::list`] holds a ragged list as an array with no axes, whose one element is its JSON.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Array {
    /// Its axes, outermost first. An empty array has none.
    pub dimensions: Vec<Dimension>,
    /// Its elements, with the last axis varying fastest. None is itself an array.
    pub elements: Vec<Value>,
}

/// One axis of an [`Array`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Dimension {
    /// How many elements lie along it.
    pub length: u32,
    /// The index of the first, normally 1.
    pub lower_bound: i32,
}

impl Array {
    /// An array of `items`. If they are arrays of one shape, it has one axis more than they do.
    pub fn of(items: Vec<Value>) -> Result<Self> {
        let mut dimensions = vec![Dimension { length: items.len() as u32, lower_bound: 1 }];
        match items.first() {
            None => return Ok(Self::default()),
            Some(Value::Array(first)) => dimensions.extend(&first.dimensions),
            Some(_) => return Ok(Self { dimensions, elements: items }),
        }
        let mut elements = Vec::new();
        for item in items {
            match item {
                Value::Array(inner) if inner.dimensions == dimensions[1..] => {
                    elements.extend(inner.elements)
                }
                _ => return Err(ragged()),
            }
        }
        Ok(if elements.is_empty() { Self::default() } else { Self { dimensions, elements } })
    }

    /// The items along the outermost axis, which are arrays if there are more axes.
    pub fn into_items(self) -> Vec<Value> {
        let [outer, inner @ ..] = self.dimensions.as_slice() else {
            return Vec::new();
        };
        if inner.is_empty() {
            return self.elements;
        }
        let each = self.elements.len() / outer.length.max(1) as usize;
        let mut elements = self.elements.into_iter();
        let slice = |_| Self {
            dimensions: inner.to_vec(),
            elements: elements.by_ref().take(each).collect(),
        };
        (0..outer.length).map(slice).map(|array| Value::Array(Box::new(array))).collect()
    }
}

fn ragged() -> Error {
    Error::bad_parameter("the arrays within an array must all have one shape")
}

impl Value {
    pub(super) fn lower(self) -> Result<wit::Value> {
        let Self::Array(array) = self else {
            return self.lower_scalar().map(wit::Value::Scalar);
        };
        let axes = array
            .dimensions
            .iter()
            .map(|axis| wit::Dimension { length: axis.length, lower_bound: axis.lower_bound });
        let elements = array.elements.into_iter().map(Self::lower_scalar).collect::<Result<_>>()?;
        Ok(wit::Value::Array(wit::Array { dimensions: axes.collect(), elements }))
    }

    fn lower_scalar(self) -> Result<wit::Scalar> {
        Ok(match self {
            Self::Null => wit::Scalar::Null,
            Self::Bool(flag) => wit::Scalar::Boolean(flag),
            Self::Int(number) => wit::Scalar::Integer(number),
            Self::Real(number) => wit::Scalar::Real(number),
            Self::Double(number) => wit::Scalar::Double(number),
            Self::Numeric(text) => wit::Scalar::Numeric(text),
            Self::Text(text) => wit::Scalar::Text(text),
            Self::Bytes(bytes) => wit::Scalar::Bytes(bytes),
            Self::Uuid(uuid) => wit::Scalar::Uuid(uuid.as_u64_pair()),
            Self::Json(text) => wit::Scalar::Json(text),
            Self::Date(days) => wit::Scalar::Date(days),
            Self::Time(micros) => wit::Scalar::Time(micros),
            Self::Timestamp(micros) => wit::Scalar::Timestamp(micros),
            Self::TimestampTz(micros) => wit::Scalar::Timestamptz(micros),
            Self::Interval(Interval { months, days, microseconds }) => {
                wit::Scalar::Interval(wit::Interval { months, days, microseconds })
            }
            Self::Raw(bytes) => wit::Scalar::Raw(bytes),
            Self::Array(_) => return Err(ragged()),
        })
    }
}
