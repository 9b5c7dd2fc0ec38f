//! Parameters as people read them in the log and the inspector.

use super::{Scalar, Value};

impl Value {
    /// The start of it, for people.
    pub(super) fn abridged(&self) -> String {
        match self {
            Self::Scalar(scalar) => scalar.abridged(),
            Self::Array(array) => {
                let start: Vec<_> = array.elements.iter().take(10).map(Scalar::abridged).collect();
                format!(
                    "[{}{}]",
                    start.join(", "),
                    if array.elements.len() > start.len() { ", …" } else { "" }
                )
            }
        }
    }
}

impl Scalar {
    fn abridged(&self) -> String {
        let moment = |micros: i64| {
            const Y2K: i64 = 946_684_800_000_000;
            chrono::DateTime::from_timestamp_micros(micros.saturating_add(Y2K))
                .map(|moment| moment.naive_utc())
        };
        let known = match self {
            Self::Null => Some("NULL".into()),
            Self::Bool(value) => Some(value.to_string()),
            Self::Int(value) => Some(value.to_string()),
            Self::Real(value) => Some(format!("{value:?}")),
            Self::Double(value) => Some(format!("{value:?}")),
            Self::Numeric(digits) => Some(format!("{digits:.200}")),
            Self::Text(text) | Self::Json(text) => Some(format!(
                "'{text:.200}{}'",
                if text.chars().nth(200).is_some() { "…" } else { "" }
            )),
            Self::Bytes(bytes) | Self::Raw(bytes) => Some(format!("({} bytes)", bytes.len())),
            Self::Uuid(high, low) => Some(uuid::Uuid::from_u64_pair(*high, *low).to_string()),
            Self::Date(days) => moment(i64::from(*days).saturating_mul(86_400_000_000))
                .map(|moment| moment.date().to_string()),
            Self::Time(micros) => moment(*micros).map(|moment| moment.time().to_string()),
            Self::Timestamp(micros) => moment(*micros).map(|moment| moment.to_string()),
            Self::TimestampTz(micros) => moment(*micros).map(|moment| format!("{moment} UTC")),
            Self::Interval { .. } => None,
        };
        known.unwrap_or_else(|| format!("{self:?}"))
    }
}
