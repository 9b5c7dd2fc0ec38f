//! Encodes parameters as the types that the server asks for.
//!
//! All of it happens before anything is sent, so a bad parameter never splits a pipeline.

use std::borrow::Cow;
use std::fmt::Write;

use bytes::{BufMut, BytesMut};
use tokio_postgres::types::{Format, IsNull, Kind, ToSql, Type, to_sql_checked};

use super::{base, is_textual};
use crate::session::{Array, Error, Reason, Scalar, Value};

/// PostgreSQL's limit on an array's rank.
const MOST_DIMENSIONS: usize = 6;

#[derive(Debug)]
pub(in crate::session) enum Param<'a> {
    Null,
    Binary(Cow<'a, [u8]>),
    Text(Cow<'a, str>),
}

pub(in crate::session) fn encode_params<'a>(
    values: &'a [Value],
    types: &[Type],
) -> Result<Vec<Param<'a>>, Error> {
    if values.len() != types.len() {
        let message = format!(
            "the statement takes {} parameters, but {} were given",
            types.len(),
            values.len()
        );
        return Err(Error::new(Reason::BadParameter, message));
    }
    let params = values.iter().zip(types).enumerate().map(|(index, (value, ty))| {
        let encoded = match value {
            Value::Scalar(scalar) => {
                encode_scalar(scalar, base(ty)).ok_or_else(|| describe(scalar).to_owned())
            }
            Value::Array(array) => encode_array(array, base(ty)),
        };
        encoded.map_err(|given| {
            let message = format!(
                "parameter ${} is {given}, which does not fit the type {}",
                index + 1,
                ty.name()
            );
            Error::new(Reason::BadParameter, message)
        })
    });
    params.collect()
}

fn encode_scalar<'a>(scalar: &'a Scalar, ty: &Type) -> Option<Param<'a>> {
    match scalar {
        Scalar::Null => Some(Param::Null),
        _ => binary(scalar, ty).map(Param::Binary).or_else(|| text(scalar, ty).map(Param::Text)),
    }
}

fn binary<'a>(scalar: &'a Scalar, ty: &Type) -> Option<Cow<'a, [u8]>> {
    let owned = |bytes: &[u8]| Some(Cow::Owned(bytes.to_vec()));
    match (scalar, ty) {
        (Scalar::Bool(value), &Type::BOOL) => owned(&[u8::from(*value)]),
        (&Scalar::Int(value), &Type::INT2) => owned(&i16::try_from(value).ok()?.to_be_bytes()),
        (&Scalar::Int(value), &Type::INT4) => owned(&i32::try_from(value).ok()?.to_be_bytes()),
        (&Scalar::Int(value), &Type::OID) => owned(&u32::try_from(value).ok()?.to_be_bytes()),
        (Scalar::Real(value), &Type::FLOAT4) => owned(&value.to_be_bytes()),
        (Scalar::Double(value), &Type::FLOAT8) => owned(&value.to_be_bytes()),
        (Scalar::Date(value), &Type::DATE) => owned(&value.to_be_bytes()),
        (Scalar::Int(value), &Type::INT8)
        | (Scalar::Time(value), &Type::TIME)
        | (Scalar::Timestamp(value), &Type::TIMESTAMP)
        | (Scalar::TimestampTz(value), &Type::TIMESTAMPTZ) => owned(&value.to_be_bytes()),
        (Scalar::Uuid(high, low), &Type::UUID) => {
            owned([high.to_be_bytes(), low.to_be_bytes()].as_flattened())
        }
        (Scalar::Interval { months, days, microseconds }, &Type::INTERVAL) => Some(
            [&microseconds.to_be_bytes()[..], &days.to_be_bytes(), &months.to_be_bytes()]
                .concat()
                .into(),
        ),
        (Scalar::Bytes(bytes), &Type::BYTEA) | (Scalar::Raw(bytes), _) => Some(bytes.into()),
        (Scalar::Text(text), _) if is_textual(ty) => Some(text.as_bytes().into()),
        _ => None,
    }
}

/// The text form, for the server to parse, where the value can stand for the type.
fn text<'a>(scalar: &'a Scalar, ty: &Type) -> Option<Cow<'a, str>> {
    let integer = matches!(*ty, Type::INT2 | Type::INT4 | Type::INT8 | Type::OID);
    let anything = is_textual(ty) || matches!(*ty, Type::JSON | Type::JSONB);
    let number =
        anything || matches!(*ty, Type::FLOAT4 | Type::FLOAT8 | Type::NUMERIC | Type::MONEY);
    Some(match scalar {
        Scalar::Text(text) => text.into(),
        Scalar::Json(text) if anything => text.into(),
        Scalar::Numeric(text) if number || integer => text.into(),
        Scalar::Bool(value) if anything || *ty == Type::BOOL => value.to_string().into(),
        Scalar::Int(value) if number || (integer && binary(scalar, ty).is_some()) => {
            value.to_string().into()
        }
        Scalar::Real(value) if number || (integer && value.fract() == 0.0) => {
            value.to_string().into()
        }
        Scalar::Double(value) if number || (integer && value.fract() == 0.0) => {
            value.to_string().into()
        }
        Scalar::Uuid(high, low) if is_textual(ty) || *ty == Type::UUID => {
            uuid::Uuid::from_u64_pair(*high, *low).to_string().into()
        }
        _ => return None,
    })
}

fn describe(scalar: &Scalar) -> &'static str {
    match scalar {
        Scalar::Null => "NULL",
        Scalar::Bool(_) => "a boolean",
        Scalar::Int(_) => "an integer",
        Scalar::Real(_) | Scalar::Double(_) => "a float",
        Scalar::Numeric(_) => "a decimal",
        Scalar::Text(_) => "text",
        Scalar::Bytes(_) | Scalar::Raw(_) => "bytes",
        Scalar::Uuid(..) => "a uuid",
        Scalar::Json(_) => "JSON",
        Scalar::Date(_) => "a date",
        Scalar::Time(_) => "a time",
        Scalar::Timestamp(_) => "a timestamp without a time zone",
        Scalar::TimestampTz(_) => "a timestamp with a time zone",
        Scalar::Interval { .. } => "an interval",
    }
}

/// The error describes the array that did not fit.
fn encode_array(array: &Array, ty: &Type) -> Result<Param<'static>, String> {
    let Kind::Array(element) = ty.kind() else {
        return Err("an array".to_owned());
    };
    let count = match array.dimensions.len() {
        0 => Some(0),
        1..=MOST_DIMENSIONS => array
            .dimensions
            .iter()
            .try_fold(1_usize, |count, axis| count.checked_mul(axis.length as usize)),
        _ => None,
    };
    if count != Some(array.elements.len()) {
        return Err("an array whose dimensions do not match its elements".to_owned());
    }
    let encoded = binary_array(array, element).map(|bytes| Param::Binary(bytes.into()));
    encoded
        .or_else(|| text_array(array, base(element)).map(|text| Param::Text(text.into())))
        .ok_or_else(|| {
            let misfit =
                array.elements.iter().find(|scalar| encode_scalar(scalar, base(element)).is_none());
            format!("an array that holds {}", misfit.map_or("values of mixed kinds", describe))
        })
}

fn binary_array(array: &Array, element: &Type) -> Option<Vec<u8>> {
    let dimensions = if array.elements.is_empty() { &[][..] } else { &array.dimensions };
    let mut out = Vec::new();
    out.put_u32(dimensions.len() as u32);
    out.put_u32(array.elements.contains(&Scalar::Null).into());
    out.put_u32(element.oid());
    for axis in dimensions {
        out.put_u32(axis.length);
        out.put_i32(axis.lower_bound);
    }
    for scalar in &array.elements {
        if *scalar == Scalar::Null {
            out.put_i32(-1);
        } else {
            let bytes = binary(scalar, base(element))?;
            out.put_i32(bytes.len().try_into().ok()?);
            out.put_slice(&bytes);
        }
    }
    Some(out)
}

/// Only for an array with elements; an empty one always has a binary form.
fn text_array(array: &Array, element: &Type) -> Option<String> {
    let mut out = String::new();
    for axis in &array.dimensions {
        write!(
            out,
            "[{}:{}]",
            axis.lower_bound,
            i64::from(axis.lower_bound) + i64::from(axis.length) - 1
        )
        .ok()?;
    }
    out.push('=');
    // How many axes start anew at an index.
    let boundaries = |index: usize| {
        let spans = array.dimensions.iter().rev().scan(1, |span, axis| {
            *span *= axis.length as usize;
            Some(*span)
        });
        spans.filter(|span| index.is_multiple_of(*span)).count()
    };
    for (index, scalar) in array.elements.iter().enumerate() {
        if index > 0 {
            out.push(if *element == Type::BOX { ';' } else { ',' });
        }
        out.extend(std::iter::repeat_n('{', boundaries(index)));
        match scalar {
            Scalar::Null => out.push_str("NULL"),
            _ => write!(
                out,
                "\"{}\"",
                text(scalar, element)?.replace('\\', "\\\\").replace('"', "\\\"")
            )
            .ok()?,
        }
        out.extend(std::iter::repeat_n('}', boundaries(index + 1)));
    }
    Some(out)
}

impl ToSql for Param<'_> {
    fn to_sql(
        &self,
        _: &Type,
        out: &mut BytesMut,
    ) -> Result<IsNull, Box<dyn std::error::Error + Sync + Send>> {
        match self {
            Self::Null => return Ok(IsNull::Yes),
            Self::Binary(bytes) => out.put_slice(bytes),
            Self::Text(text) => out.put_slice(text.as_bytes()),
        }
        Ok(IsNull::No)
    }

    fn accepts(_: &Type) -> bool {
        true
    }

    fn encode_format(&self, _: &Type) -> Format {
        if matches!(self, Self::Text(_)) { Format::Text } else { Format::Binary }
    }

    to_sql_checked!();
}
