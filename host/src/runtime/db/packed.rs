//! Writes a `packed-result`, whose layout `wit/db-session.wit` gives.

use bytes::BufMut;
use txhost_pg::wire::{Rows, Scalar, Value};

const ARRAY: u8 = 16;

pub(super) fn pack(rows: Rows) -> Vec<u8> {
    let mut out = Vec::with_capacity(32 * (1 + rows.columns.len()) + 9 * rows.cells.len());
    out.put_u64_le(rows.count);
    out.put_u64_le(rows.affected);
    put_length(&mut out, rows.columns.len());
    for column in rows.columns.iter() {
        put_bytes(&mut out, column.name.as_bytes());
        put_bytes(&mut out, column.type_name().as_bytes());
    }
    for cell in rows.cells {
        match cell {
            Value::Scalar(scalar) => put_scalar(&mut out, &scalar),
            Value::Array(array) => {
                out.push(ARRAY);
                put_length(&mut out, array.dimensions.len());
                for axis in &array.dimensions {
                    out.put_u32_le(axis.length);
                    out.put_i32_le(axis.lower_bound);
                }
                put_length(&mut out, array.elements.len());
                array.elements.iter().for_each(|scalar| put_scalar(&mut out, scalar));
            }
        }
    }
    out
}

fn put_scalar(out: &mut Vec<u8>, scalar: &Scalar) {
    fn fixed<const N: usize>(out: &mut Vec<u8>, case: u8, fields: [u8; N]) {
        out.push(case);
        out.extend_from_slice(&fields);
    }
    fn sized(out: &mut Vec<u8>, case: u8, bytes: impl AsRef<[u8]>) {
        out.push(case);
        put_bytes(out, bytes.as_ref());
    }
    match scalar {
        Scalar::Null => out.push(0),
        Scalar::Bool(flag) => fixed(out, 1, [u8::from(*flag)]),
        Scalar::Int(number) => fixed(out, 2, number.to_le_bytes()),
        Scalar::Real(number) => fixed(out, 3, number.to_le_bytes()),
        Scalar::Double(number) => fixed(out, 4, number.to_le_bytes()),
        Scalar::Numeric(text) => sized(out, 5, text),
        Scalar::Text(text) => sized(out, 6, text),
        Scalar::Bytes(bytes) => sized(out, 7, bytes),
        Scalar::Uuid(high, low) => {
            fixed(out, 8, high.to_le_bytes());
            out.put_u64_le(*low);
        }
        Scalar::Json(text) => sized(out, 9, text),
        Scalar::Date(days) => fixed(out, 10, days.to_le_bytes()),
        Scalar::Time(micros) => fixed(out, 11, micros.to_le_bytes()),
        Scalar::Timestamp(micros) => fixed(out, 12, micros.to_le_bytes()),
        Scalar::TimestampTz(micros) => fixed(out, 13, micros.to_le_bytes()),
        Scalar::Interval { months, days, microseconds } => {
            fixed(out, 14, months.to_le_bytes());
            out.put_i32_le(*days);
            out.put_i64_le(*microseconds);
        }
        Scalar::Raw(bytes) => sized(out, 15, bytes),
    }
}

fn put_bytes(out: &mut Vec<u8>, bytes: &[u8]) {
    put_length(out, bytes.len());
    out.extend_from_slice(bytes);
}

/// No value of PostgreSQL's is longer than 1 GiB.
fn put_length(out: &mut Vec<u8>, length: usize) {
    out.put_u32_le(length as u32);
}
