//! Parameters, cells and results. `wit/db-session.wit` gives the units.

use std::sync::Arc;

use super::types::Type;
use crate::budget::Charge;

/// A value that is not an array. `Raw` is the binary form of a type that the codec does not know.
#[derive(Clone, Debug, PartialEq)]
pub enum Scalar {
    Null,
    Bool(bool),
    Int(i64),
    Real(f32),
    Double(f64),
    Numeric(String),
    Text(String),
    Bytes(Vec<u8>),
    Uuid(u64, u64),
    Json(String),
    Date(i32),
    Time(i64),
    Timestamp(i64),
    TimestampTz(i64),
    Interval { months: i32, days: i32, microseconds: i64 },
    Raw(Vec<u8>),
}

/// One axis of an array.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Dimension {
    pub length: u32,
    pub lower_bound: i32,
}

/// An array of any rank, with its elements in row-major order.
#[derive(Clone, Debug, PartialEq)]
pub struct Array {
    pub dimensions: Vec<Dimension>,
    pub elements: Vec<Scalar>,
}

/// A parameter, or a cell of a result.
#[derive(Clone, Debug, PartialEq)]
pub enum Value {
    Scalar(Scalar),
    Array(Box<Array>),
}

impl Scalar {
    /// The scalar's size in memory, which is what budgets count.
    pub(super) fn size(&self) -> usize {
        size_of::<Self>()
            + match self {
                Self::Numeric(text) | Self::Text(text) | Self::Json(text) => text.len(),
                Self::Bytes(bytes) | Self::Raw(bytes) => bytes.len(),
                _ => 0,
            }
    }
}

impl Value {
    pub fn size(&self) -> usize {
        match self {
            Self::Scalar(scalar) => scalar.size(),
            Self::Array(array) => {
                array.overhead() + array.elements.iter().map(Scalar::size).sum::<usize>()
            }
        }
    }
}

impl Array {
    /// Whether the array has as many elements as its dimensions say.
    pub(super) fn is_whole(&self) -> bool {
        let mut lengths = self.dimensions.iter().map(|axis| axis.length as usize);
        let count = lengths.try_fold(usize::from(!self.dimensions.is_empty()), usize::checked_mul);
        count == Some(self.elements.len())
    }

    /// The array's size in memory, without its elements.
    pub(super) fn overhead(&self) -> usize {
        size_of::<Value>() + size_of::<Self>() + size_of_val(self.dimensions.as_slice())
    }
}

impl From<Scalar> for Value {
    fn from(scalar: Scalar) -> Self {
        Self::Scalar(scalar)
    }
}

/// The name and type of a result's column.
pub struct Column {
    pub name: String,
    pub(super) ty: Arc<Type>,
}

impl Column {
    pub fn type_name(&self) -> &str {
        &self.ty.name
    }
}

/// A statement's result.
#[derive(Default)]
pub struct Rows {
    pub columns: Arc<[Column]>,
    /// All cells, row after row.
    pub cells: Vec<Value>,
    pub count: u64,
    pub affected: u64,
    /// Counts against the result limit until the guest has taken the rows.
    pub charge: Option<Charge>,
}
