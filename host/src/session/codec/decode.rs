//! Reads binary results. What cannot be read natively stays bytes, so decoding never fails.

use bytes::Buf;
use fallible_iterator::FallibleIterator;
use tokio_postgres::Row;
use tokio_postgres::types::{FromSql, Kind, Type};

use super::{base, is_textual, numeric};
use crate::session::{Array, Dimension, Scalar, Value};

pub(in crate::session) fn decode_row(row: &Row) -> impl Iterator<Item = Value> {
    (0..row.len()).map(|index| row.try_get(index).unwrap_or(Value::Scalar(Scalar::Null)))
}

impl FromSql<'_> for Value {
    fn from_sql(ty: &Type, bytes: &[u8]) -> Result<Self, Box<dyn std::error::Error + Sync + Send>> {
        Ok(match base(ty).kind() {
            Kind::Array(element) if let Some(array) = array(element, bytes) => {
                Self::Array(Box::new(array))
            }
            _ => Self::Scalar(scalar(ty, bytes)),
        })
    }

    fn from_sql_null(_: &Type) -> Result<Self, Box<dyn std::error::Error + Sync + Send>> {
        Ok(Self::Scalar(Scalar::Null))
    }

    fn accepts(_: &Type) -> bool {
        true
    }
}

fn array(element: &Type, bytes: &[u8]) -> Option<Array> {
    let array = postgres_protocol::types::array_from_sql(bytes).ok()?;
    let (mut dimensions, mut elements) = (Vec::new(), Vec::new());
    let (mut axes, mut values) = (array.dimensions(), array.values());
    while let Some(axis) = axes.next().ok()? {
        dimensions
            .push(Dimension { length: axis.len.try_into().ok()?, lower_bound: axis.lower_bound });
    }
    while let Some(value) = values.next().ok()? {
        elements.push(value.map_or(Scalar::Null, |bytes| scalar(element, bytes)));
    }
    Some(Array { dimensions, elements })
}

fn scalar(ty: &Type, bytes: &[u8]) -> Scalar {
    native(base(ty), bytes).unwrap_or_else(|| Scalar::Raw(bytes.to_vec()))
}

fn native(ty: &Type, mut bytes: &[u8]) -> Option<Scalar> {
    let text = |bytes| str::from_utf8(bytes).ok().map(str::to_owned);
    Some(match *ty {
        Type::BOOL => Scalar::Bool(bytes.try_get_u8().ok()? != 0),
        Type::INT2 => Scalar::Int(bytes.try_get_i16().ok()?.into()),
        Type::INT4 => Scalar::Int(bytes.try_get_i32().ok()?.into()),
        Type::INT8 => Scalar::Int(bytes.try_get_i64().ok()?),
        Type::OID => Scalar::Int(bytes.try_get_u32().ok()?.into()),
        Type::FLOAT4 => Scalar::Real(bytes.try_get_f32().ok()?),
        Type::FLOAT8 => Scalar::Double(bytes.try_get_f64().ok()?),
        Type::NUMERIC => Scalar::Numeric(numeric::to_text(bytes)?),
        Type::BYTEA => Scalar::Bytes(bytes.to_vec()),
        Type::UUID => Scalar::Uuid(bytes.try_get_u64().ok()?, bytes.try_get_u64().ok()?),
        Type::JSON => Scalar::Json(text(bytes)?),
        Type::JSONB => Scalar::Json(text(bytes.strip_prefix(&[1])?)?),
        Type::DATE => Scalar::Date(bytes.try_get_i32().ok()?),
        Type::TIME => Scalar::Time(bytes.try_get_i64().ok()?),
        Type::TIMESTAMP => Scalar::Timestamp(bytes.try_get_i64().ok()?),
        Type::TIMESTAMPTZ => Scalar::TimestampTz(bytes.try_get_i64().ok()?),
        Type::INTERVAL => Scalar::Interval {
            microseconds: bytes.try_get_i64().ok()?,
            days: bytes.try_get_i32().ok()?,
            months: bytes.try_get_i32().ok()?,
        },
        _ if is_textual(ty) || *ty == Type::CHAR => Scalar::Text(text(bytes)?),
        _ => return None,
    })
}
