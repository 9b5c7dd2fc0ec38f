//! Parameters, cells and results. `wit/db-session.wit` gives the units.

use super::budget::Charge;

#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Scalar {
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

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Dimension {
    pub length: u32,
    pub lower_bound: i32,
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Array {
    pub dimensions: Vec<Dimension>,
    pub elements: Vec<Scalar>,
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Value {
    Scalar(Scalar),
    Array(Box<Array>),
}

impl Scalar {
    /// The memory that it takes, which is what the limits count.
    fn size(&self) -> usize {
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
                let elements: usize = array.elements.iter().map(Scalar::size).sum();
                size_of::<Self>()
                    + size_of::<Array>()
                    + size_of_val(array.dimensions.as_slice())
                    + elements
            }
        }
    }
}

impl From<Scalar> for Value {
    fn from(scalar: Scalar) -> Self {
        Self::Scalar(scalar)
    }
}

pub(crate) struct Column {
    pub name: String,
    pub type_name: String,
}

/// What a call produced.
#[derive(Default)]
pub(crate) struct Rows {
    pub columns: Vec<Column>,
    /// Row after row.
    pub cells: Vec<Value>,
    pub count: u64,
    pub affected: u64,
    /// Counts against the result limit until the guest has taken the rows.
    pub charge: Option<Charge>,
}
