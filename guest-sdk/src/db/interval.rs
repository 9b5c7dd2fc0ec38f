//! PostgreSQL's spans of time.

use std::fmt;

use serde::de::value::{MapAccessDeserializer, SeqAccessDeserializer};
use serde::de::{self, MapAccess, SeqAccess, Unexpected, Visitor};
use serde::{Deserialize, Deserializer, Serialize, Serializer};

/// A span of time, in PostgreSQL's three independent units.
///
/// Its JSON form is an object of the three, or the string `infinity` or `-infinity`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Interval {
    /// Whole months.
    pub months: i32,
    /// Whole days.
    pub days: i32,
    /// The rest.
    pub microseconds: i64,
}

impl Interval {
    /// `infinity`, from PostgreSQL 17 on.
    pub const INFINITY: Self = Self { months: i32::MAX, days: i32::MAX, microseconds: i64::MAX };
    /// `-infinity`, from PostgreSQL 17 on.
    pub const NEG_INFINITY: Self =
        Self { months: i32::MIN, days: i32::MIN, microseconds: i64::MIN };
}

#[derive(Serialize, Deserialize)]
#[serde(remote = "Interval", rename = "Interval")]
struct Units {
    months: i32,
    days: i32,
    microseconds: i64,
}

// A binary format does not say what comes next, so there an interval is always its units.
impl Serialize for Interval {
    fn serialize<S: Serializer>(&self, out: S) -> Result<S::Ok, S::Error> {
        match *self {
            Self::INFINITY if out.is_human_readable() => out.serialize_str("infinity"),
            Self::NEG_INFINITY if out.is_human_readable() => out.serialize_str("-infinity"),
            _ => Units::serialize(self, out),
        }
    }
}

impl<'de> Deserialize<'de> for Interval {
    fn deserialize<D: Deserializer<'de>>(input: D) -> Result<Self, D::Error> {
        if input.is_human_readable() {
            input.deserialize_any(UnitsOrInfinity)
        } else {
            Units::deserialize(input)
        }
    }
}

struct UnitsOrInfinity;

impl<'de> Visitor<'de> for UnitsOrInfinity {
    type Value = Interval;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("an interval's months, days and microseconds, `infinity` or `-infinity`")
    }

    fn visit_str<E: de::Error>(self, text: &str) -> Result<Interval, E> {
        match text {
            "infinity" => Ok(Interval::INFINITY),
            "-infinity" => Ok(Interval::NEG_INFINITY),
            _ => Err(E::invalid_value(Unexpected::Str(text), &self)),
        }
    }

    fn visit_map<A: MapAccess<'de>>(self, units: A) -> Result<Interval, A::Error> {
        Units::deserialize(MapAccessDeserializer::new(units))
    }

    fn visit_seq<A: SeqAccess<'de>>(self, units: A) -> Result<Interval, A::Error> {
        Units::deserialize(SeqAccessDeserializer::new(units))
    }
}
