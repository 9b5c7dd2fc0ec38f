//! Decodes result cells. A value that cannot be decoded stays bytes, so the only failure is running
//! out of budget.

use bytes::Buf;
use fallible_iterator::FallibleIterator;
use tokio_postgres::types::Type as Builtin;

use super::array_text::{self, ArrayError};
use super::numeric;
use crate::budget::Charge;
use crate::wire::types::Type;
use crate::wire::{Array, AsText, Dimension, Scalar, Value};

/// Decodes one cell and adds its size to `charge`. `None` if the budget is spent.
pub(in crate::wire) fn decode_cell(
    cell: Option<&[u8]>,
    ty: &Type,
    as_text: AsText,
    charge: &mut Charge,
) -> Option<Value> {
    let is_text = ty.is_read_as_text(as_text);
    let mut charged = |scalar: Scalar| charge.add(scalar.size()).then_some(scalar);
    let array = match (cell, ty.element.as_ref().filter(|_| !as_text.all)) {
        (Some(bytes), Some(element)) if is_text => {
            array_text::read(bytes, element.delimiter, &mut charged)
        }
        (Some(bytes), Some(element)) => binary_array(bytes, element, &mut charged),
        _ => Err(ArrayError::Malformed),
    };
    match array {
        Ok(array) => charge.add(array.overhead()).then(|| Value::Array(Box::new(array))),
        Err(ArrayError::TooLarge) => None,
        Err(ArrayError::Malformed) => charged(scalar(cell, ty, is_text)).map(Value::Scalar),
    }
}

/// Charges each element as it is read, since a few bytes can stand for a very long number.
fn binary_array(
    bytes: &[u8],
    element: &Type,
    charged: &mut impl FnMut(Scalar) -> Option<Scalar>,
) -> Result<Array, ArrayError> {
    let array =
        postgres_protocol::types::array_from_sql(bytes).map_err(|_| ArrayError::Malformed)?;
    let (mut dimensions, mut elements) = (Vec::new(), Vec::new());
    let (mut axes, mut values) = (array.dimensions(), array.values());
    while let Some(axis) = axes.next().map_err(|_| ArrayError::Malformed)? {
        let length = axis.len.try_into().map_err(|_| ArrayError::Malformed)?;
        dimensions.push(Dimension { length, lower_bound: axis.lower_bound });
    }
    while let Some(value) = values.next().map_err(|_| ArrayError::Malformed)? {
        elements.push(charged(scalar(value, element, false)).ok_or(ArrayError::TooLarge)?);
    }
    Ok(Array { dimensions, elements })
}

fn scalar(cell: Option<&[u8]>, ty: &Type, is_text: bool) -> Scalar {
    let Some(bytes) = cell else { return Scalar::Null };
    let read = if is_text {
        text(bytes).map(Scalar::Text)
    } else {
        native(ty).and_then(|read| read(bytes))
    };
    read.unwrap_or_else(|| Scalar::Raw(bytes.to_vec()))
}

/// As PostgreSQL writes and reads the one-byte type `"char"`.
fn char_text(bytes: &[u8]) -> Option<Scalar> {
    Some(Scalar::Text(match *bytes {
        [0] => String::new(),
        [byte] if byte.is_ascii() => char::from(byte).into(),
        [byte] => format!("\\{byte:03o}"),
        _ => return None,
    }))
}

impl Type {
    /// Whether the server is asked for values of this type in text form.
    pub(in crate::wire) fn is_read_as_text(&self, wanted: AsText) -> bool {
        wanted.all
            || !self.has_binary
            || (wanted.money && self.holds_money())
            || (wanted.raw && native(self.element.as_deref().unwrap_or(self)).is_none())
    }
}

type Read = fn(&[u8]) -> Option<Scalar>;

/// The decoder of the type's binary form, if there is one.
fn native(ty: &Type) -> Option<Read> {
    if ty.is_textual {
        return Some(|bytes| text(bytes).map(Scalar::Text));
    }
    Some(match *ty.base.as_ref()? {
        Builtin::BOOL => |mut bytes| Some(Scalar::Bool(bytes.try_get_u8().ok()? != 0)),
        Builtin::INT2 => |mut bytes| Some(Scalar::Int(bytes.try_get_i16().ok()?.into())),
        Builtin::INT4 => |mut bytes| Some(Scalar::Int(bytes.try_get_i32().ok()?.into())),
        Builtin::INT8 => |mut bytes| bytes.try_get_i64().ok().map(Scalar::Int),
        Builtin::OID => |mut bytes| Some(Scalar::Int(bytes.try_get_u32().ok()?.into())),
        Builtin::FLOAT4 => |mut bytes| bytes.try_get_f32().ok().map(Scalar::Real),
        Builtin::FLOAT8 => |mut bytes| bytes.try_get_f64().ok().map(Scalar::Double),
        Builtin::NUMERIC => |bytes| numeric::to_text(bytes).map(Scalar::Numeric),
        Builtin::BYTEA => |bytes| Some(Scalar::Bytes(bytes.to_vec())),
        Builtin::UUID => {
            |mut bytes| Some(Scalar::Uuid(bytes.try_get_u64().ok()?, bytes.try_get_u64().ok()?))
        }
        Builtin::JSON => |bytes| text(bytes).map(Scalar::Json),
        Builtin::JSONB => |bytes| text(bytes.strip_prefix(&[1])?).map(Scalar::Json),
        Builtin::DATE => |mut bytes| bytes.try_get_i32().ok().map(Scalar::Date),
        Builtin::TIME => |mut bytes| bytes.try_get_i64().ok().map(Scalar::Time),
        Builtin::TIMESTAMP => |mut bytes| bytes.try_get_i64().ok().map(Scalar::Timestamp),
        Builtin::TIMESTAMPTZ => |mut bytes| bytes.try_get_i64().ok().map(Scalar::TimestampTz),
        Builtin::INTERVAL => |mut bytes| {
            Some(Scalar::Interval {
                microseconds: bytes.try_get_i64().ok()?,
                days: bytes.try_get_i32().ok()?,
                months: bytes.try_get_i32().ok()?,
            })
        },
        Builtin::CHAR => char_text,
        _ => return None,
    })
}

fn text(bytes: &[u8]) -> Option<String> {
    str::from_utf8(bytes).ok().map(str::to_owned)
}
