//! Encodes parameters as the types that the server asks for.

use std::borrow::Cow;
use std::sync::Arc;

use bytes::BufMut;
use tokio_postgres::types::Type as Builtin;

use super::numeric::{decimal, to_units};
use super::{array_text, json};
use crate::wire::types::Type;
use crate::wire::{Array, Scalar, Value};

/// A parameter as it is sent in Bind.
#[derive(Debug)]
pub(in crate::wire) enum Param<'a> {
    Null,
    /// A value of exactly the parameter's type.
    Binary(Cow<'a, [u8]>),
    /// Text, for the server to parse.
    Text(Cow<'a, str>),
}

impl Param<'_> {
    pub fn bytes(&self) -> &[u8] {
        match self {
            Self::Null => &[],
            Self::Binary(bytes) => bytes,
            Self::Text(text) => text.as_bytes(),
        }
    }

    /// Whether parsing this text as `ty` could round or refuse it. If so, a prepared statement must
    /// not be used, as a schema change may have replaced `ty` with a type that takes the value.
    pub fn needs_current_type(&self, ty: &Type) -> bool {
        use Builtin as B;
        let Self::Text(text) = self else { return false };
        match ty.base {
            Some(B::INT2) => text.parse::<i16>().is_err(),
            Some(B::INT4) => text.parse::<i32>().is_err(),
            Some(B::INT8) => text.parse::<i64>().is_err(),
            Some(B::UUID) => uuid::Uuid::try_parse(text).is_err(),
            _ => matches!(
                ty.element.as_deref().unwrap_or(ty).base,
                Some(
                    B::FLOAT4
                        | B::FLOAT8
                        | B::MONEY
                        | B::DATE
                        | B::TIME
                        | B::TIMETZ
                        | B::TIMESTAMP
                        | B::CHAR
                )
            ),
        }
    }
}

/// The error says which value does not fit, and never quotes it.
pub(in crate::wire) fn encode_params<'a>(
    values: &'a [Value],
    types: &[Arc<Type>],
    money_scale: Option<u8>,
) -> Result<Vec<Param<'a>>, String> {
    if values.len() != types.len() {
        let (wanted, given) = (types.len(), values.len());
        return Err(format!("the statement takes {wanted} parameters, but {given} were given"));
    }
    let params = values.iter().zip(types).enumerate().map(|(index, (value, ty))| {
        let encoded = match value {
            Value::Scalar(scalar) => {
                encode_scalar(scalar, ty, money_scale).ok_or_else(|| describe(scalar).to_owned())
            }
            Value::Array(array) => encode_array(array, ty, money_scale),
        };
        encoded.map_err(|given| {
            format!("parameter ${} is {given}, which does not fit the type {}", index + 1, ty.name)
        })
    });
    params.collect()
}

fn encode_scalar<'a>(scalar: &'a Scalar, ty: &Type, money_scale: Option<u8>) -> Option<Param<'a>> {
    match scalar {
        Scalar::Null => Some(Param::Null),
        // Sent as text, a `name` that is too long would be silently truncated.
        Scalar::Text(text) if !ty.is(Builtin::NAME) => Some(Param::Text(text.into())),
        _ => binary(scalar, ty, money_scale)
            .map(Param::Binary)
            .or_else(|| text(scalar, ty).map(Param::Text)),
    }
}

fn binary<'a>(scalar: &'a Scalar, ty: &Type, money_scale: Option<u8>) -> Option<Cow<'a, [u8]>> {
    use Builtin as B;
    let owned = |bytes: &[u8]| Some(Cow::Owned(bytes.to_vec()));
    match (scalar, &ty.base) {
        (Scalar::Bytes(bytes), &Some(B::BYTEA)) | (Scalar::Raw(bytes), _) => Some(bytes.into()),
        (Scalar::Text(text), _) if ty.is_textual => Some(text.as_bytes().into()),
        (Scalar::Bool(value), &Some(B::BOOL)) => owned(&[u8::from(*value)]),
        (&Scalar::Int(value), &Some(B::INT2)) => owned(&i16::try_from(value).ok()?.to_be_bytes()),
        (&Scalar::Int(value), &Some(B::INT4)) => owned(&i32::try_from(value).ok()?.to_be_bytes()),
        (&Scalar::Int(value), &Some(B::OID)) => owned(&u32::try_from(value).ok()?.to_be_bytes()),
        (Scalar::Real(value), &Some(B::FLOAT4)) => owned(&value.to_be_bytes()),
        (Scalar::Double(value), &Some(B::FLOAT8)) => owned(&value.to_be_bytes()),
        (Scalar::Date(value), &Some(B::DATE)) => owned(&value.to_be_bytes()),
        (Scalar::Int(value), &Some(B::INT8))
        | (Scalar::Time(value), &Some(B::TIME))
        | (Scalar::Timestamp(value), &Some(B::TIMESTAMP))
        | (Scalar::TimestampTz(value), &Some(B::TIMESTAMPTZ)) => owned(&value.to_be_bytes()),
        (Scalar::Uuid(high, low), &Some(B::UUID)) => {
            owned([high.to_be_bytes(), low.to_be_bytes()].as_flattened())
        }
        (Scalar::Interval { months, days, microseconds }, &Some(B::INTERVAL)) => Some(
            [&microseconds.to_be_bytes()[..], &days.to_be_bytes(), &months.to_be_bytes()]
                .concat()
                .into(),
        ),
        // Sent as text, the decimal point would be read according to `lc_monetary`.
        (_, &Some(B::MONEY)) => owned(&to_units(&decimal(scalar)?, money_scale?)?.to_be_bytes()),
        _ => None,
    }
}

/// The text form, for the server to parse, where the value can stand for the type.
fn text<'a>(scalar: &'a Scalar, ty: &Type) -> Option<Cow<'a, str>> {
    use Builtin as B;
    let integer = matches!(ty.base, Some(B::INT2 | B::INT4 | B::INT8 | B::OID));
    let anything = ty.is_textual || matches!(ty.base, Some(B::JSON | B::JSONB));
    let number = anything || matches!(ty.base, Some(B::FLOAT4 | B::FLOAT8 | B::NUMERIC));
    match scalar {
        Scalar::Text(text) => Some(text.into()),
        Scalar::Json(text) if anything => Some(text.into()),
        Scalar::Bool(value) if anything || ty.is(B::BOOL) => Some(value.to_string().into()),
        Scalar::Uuid(high, low) if ty.is_textual || ty.is(B::UUID) => {
            Some(uuid::Uuid::from_u64_pair(*high, *low).to_string().into())
        }
        _ if number => decimal(scalar),
        Scalar::Numeric(_) if integer => decimal(scalar),
        Scalar::Int(_) if integer && binary(scalar, ty, None).is_some() => decimal(scalar),
        Scalar::Real(value) if integer && value.fract() == 0.0 => {
            Some(format!("{value:.0}").into())
        }
        Scalar::Double(value) if integer && value.fract() == 0.0 => {
            Some(format!("{value:.0}").into())
        }
        _ => None,
    }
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
fn encode_array(
    array: &Array,
    ty: &Type,
    money_scale: Option<u8>,
) -> Result<Param<'static>, String> {
    let is_json = ty.is(Builtin::JSON) || ty.is(Builtin::JSONB);
    if let ([], [Scalar::Json(list)]) = (&array.dimensions[..], &array.elements[..]) {
        let misfit = "a list that is ragged or has more than 6 dimensions";
        return is_json.then(|| Param::Text(list.clone().into())).ok_or(misfit.to_owned());
    }
    if !array.is_whole() {
        return Err("an array whose dimensions do not match its elements".to_owned());
    }
    if is_json {
        let list = json::list(array).ok_or("a list that holds something with no JSON form")?;
        return Ok(Param::Text(list.into()));
    }
    let element = ty.element.as_deref().ok_or("an array")?;
    if array.dimensions.len() > array_text::MAX_DIMENSIONS {
        return Err("an array of more than 6 dimensions".to_owned());
    }
    // A list of strings goes as text, as one string does, so that the server infers its type.
    let is_strings = element.is_textual
        && !element.is(Builtin::NAME)
        && array.elements.iter().all(|scalar| matches!(scalar, Scalar::Text(_) | Scalar::Null));
    let binary =
        (ty.has_binary && !is_strings).then(|| binary_array(array, element, money_scale)).flatten();
    let as_text = || array_text::write(array, element.delimiter, |scalar| text(scalar, element));
    let encoded = binary
        .map(|bytes| Param::Binary(bytes.into()))
        .or_else(|| Some(Param::Text(as_text()?.into())));
    encoded.ok_or_else(|| {
        let misfit = array
            .elements
            .iter()
            .find(|scalar| encode_scalar(scalar, element, money_scale).is_none());
        format!("an array that holds {}", misfit.map_or("values of mixed kinds", describe))
    })
}

fn binary_array(array: &Array, element: &Type, money_scale: Option<u8>) -> Option<Vec<u8>> {
    let dimensions = if array.elements.is_empty() { &[][..] } else { &array.dimensions };
    let mut out = Vec::new();
    out.put_u32(dimensions.len() as u32);
    out.put_u32(array.elements.contains(&Scalar::Null).into());
    out.put_u32(element.oid);
    for axis in dimensions {
        out.put_u32(axis.length);
        out.put_i32(axis.lower_bound);
    }
    for scalar in &array.elements {
        if *scalar == Scalar::Null {
            out.put_i32(-1);
        } else {
            let bytes = binary(scalar, element, money_scale)?;
            out.put_i32(bytes.len().try_into().ok()?);
            out.put_slice(&bytes);
        }
    }
    Some(out)
}
