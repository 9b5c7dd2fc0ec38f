//! Reads a `packed-result`, whose layout `wit/db-session.wit` gives. The host has written it soundly.

use std::fmt;

use super::{Array, Dimension, Interval, Value};

const LARGE: usize = 4 << 20;

pub(super) struct Packed {
    bytes: Vec<u8>,
    read: usize,
}

impl Packed {
    pub fn new(bytes: Vec<u8>) -> Self {
        Self { bytes, read: 0 }
    }

    #[inline]
    fn take(&mut self, count: usize) -> &[u8] {
        self.read += count;
        &self.bytes[self.read - count..self.read]
    }

    #[inline]
    fn array<const N: usize>(&mut self) -> [u8; N] {
        let mut array = [0; N];
        array.copy_from_slice(self.take(N));
        array
    }

    #[inline]
    pub fn u64(&mut self) -> u64 {
        u64::from_le_bytes(self.array())
    }

    #[inline]
    fn i64(&mut self) -> i64 {
        i64::from_le_bytes(self.array())
    }

    fn i32(&mut self) -> i32 {
        i32::from_le_bytes(self.array())
    }

    pub fn length(&mut self) -> u32 {
        u32::from_le_bytes(self.array())
    }

    fn bytes(&mut self) -> Vec<u8> {
        let length = self.length() as usize;
        if self.bytes.len() > LARGE {
            self.bytes_of_large(length)
        } else {
            self.take(length).into()
        }
    }

    /// Gives memory back as it goes, so that a guest need not have room for its result twice.
    fn bytes_of_large(&mut self, length: usize) -> Vec<u8> {
        if length > self.bytes.len() / 2 {
            let rest = Self::new(self.bytes.split_off(self.read + length));
            let Self { mut bytes, read } = std::mem::replace(self, rest);
            bytes.drain(..read);
            return bytes;
        }
        if self.read > self.bytes.len() / 4 {
            self.bytes.drain(..std::mem::take(&mut self.read));
            self.bytes.shrink_to_fit();
        }
        self.take(length).into()
    }

    pub fn text(&mut self) -> String {
        String::from_utf8(self.bytes()).expect("the host sends text as UTF-8")
    }

    #[inline]
    pub fn value(&mut self) -> Value {
        match self.array() {
            [0] => Value::Null,
            [1] => Value::Bool(self.array() != [0]),
            [2] => Value::Int(self.i64()),
            [3] => Value::Real(f32::from_le_bytes(self.array())),
            [4] => Value::Double(f64::from_le_bytes(self.array())),
            [5] => Value::Numeric(self.text()),
            [6] => Value::Text(self.text()),
            [7] => Value::Bytes(self.bytes()),
            [8] => Value::Uuid(uuid::Uuid::from_u64_pair(self.u64(), self.u64())),
            [9] => Value::Json(self.text()),
            [10] => Value::Date(self.i32()),
            [11] => Value::Time(self.i64()),
            [12] => Value::Timestamp(self.i64()),
            [13] => Value::TimestampTz(self.i64()),
            [14] => Value::Interval(Interval {
                months: self.i32(),
                days: self.i32(),
                microseconds: self.i64(),
            }),
            [15] => Value::Raw(self.bytes()),
            _ => Value::Array(Box::new(self.elements())),
        }
    }

    fn elements(&mut self) -> Array {
        let dimensions = (0..self.length())
            .map(|_| Dimension { length: self.length(), lower_bound: self.i32() })
            .collect();
        Array { dimensions, elements: (0..self.length()).map(|_| self.value()).collect() }
    }
}

impl fmt::Debug for Packed {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut rest = Self::new(self.bytes[self.read..].into());
        let cells = std::iter::from_fn(|| (rest.read < rest.bytes.len()).then(|| rest.value()));
        f.debug_list().entries(cells).finish()
    }
}
