//! Parameters as people read them in the log and the inspector.

use txhost_pg::wire::{Scalar, Value};

/// The start of the value, as text.
pub(crate) fn value(value: &Value) -> String {
    match value {
        Value::Scalar(one) => scalar(one),
        Value::Array(array) => {
            let start: Vec<_> = array.elements.iter().take(10).map(scalar).collect();
            let more = if array.elements.len() > start.len() { ", …" } else { "" };
            format!("[{}{more}]", start.join(", "))
        }
    }
}

fn scalar(scalar: &Scalar) -> String {
    let moment = |micros: i64| {
        const Y2K: i64 = 946_684_800_000_000;
        chrono::DateTime::from_timestamp_micros(micros.saturating_add(Y2K))
            .map(|moment| moment.naive_utc())
    };
    let known = match scalar {
        Scalar::Null => Some("NULL".into()),
        Scalar::Bool(value) => Some(value.to_string()),
        Scalar::Int(value) => Some(value.to_string()),
        Scalar::Real(value) => Some(format!("{value:?}")),
        Scalar::Double(value) => Some(format!("{value:?}")),
        Scalar::Numeric(digits) => Some(format!("{digits:.200}")),
        Scalar::Text(text) | Scalar::Json(text) => {
            let more = if text.chars().nth(200).is_some() { "…" } else { "" };
            Some(format!("'{text:.200}{more}'"))
        }
        Scalar::Bytes(bytes) | Scalar::Raw(bytes) => Some(format!("({} bytes)", bytes.len())),
        Scalar::Uuid(high, low) => Some(uuid::Uuid::from_u64_pair(*high, *low).to_string()),
        Scalar::Date(days) => moment(i64::from(*days).saturating_mul(86_400_000_000))
            .map(|moment| moment.date().to_string()),
        Scalar::Time(micros) => moment(*micros).map(|moment| moment.time().to_string()),
        Scalar::Timestamp(micros) => moment(*micros).map(|moment| moment.to_string()),
        Scalar::TimestampTz(micros) => moment(*micros).map(|moment| format!("{moment} UTC")),
        Scalar::Interval { .. } => None,
    };
    known.unwrap_or_else(|| format!("{scalar:?}"))
}
