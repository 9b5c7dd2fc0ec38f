//! A list as JSON, with each element as `to_json` would write it.

use std::fmt::Write;

use chrono::{Datelike, NaiveDate, TimeDelta};

use super::array_text::write_nested;
use crate::wire::{Array, Scalar};

const DAY: i64 = 86_400_000_000;
/// The calendar repeats after 400 years.
const DAYS_OF_400_YEARS: i64 = 146_097;
/// Empty lists count against no budget, so these two limits bound the size of their JSON.
const MAX_LEVELS: usize = 128;
const MAX_EMPTY_LISTS: u64 = 1 << 16;

/// `None` if an element has no JSON form.
pub(super) fn list(array: &Array) -> Option<String> {
    let lengths = array.dimensions.iter().map(|axis| u64::from(axis.length));
    let innermost = lengths.take_while(|length| *length > 0).fold(1, u64::saturating_mul);
    if array.dimensions.len() > MAX_LEVELS
        || (array.elements.is_empty() && innermost > MAX_EMPTY_LISTS)
    {
        return None;
    }
    if array.dimensions.is_empty() {
        return Some("[]".into());
    }
    let mut out = String::new();
    let write = |out: &mut String, scalar| out.write_str(&element(scalar)?).ok();
    write_nested(&mut out, &array.dimensions, ['[', ',', ']'], &mut array.elements.iter(), &write)?;
    Some(out)
}

fn element(scalar: &Scalar) -> Option<String> {
    let is_json = |text: &str| serde_json::from_str::<serde::de::IgnoredAny>(text).is_ok();
    let text = match scalar {
        Scalar::Null => return Some("null".into()),
        Scalar::Bool(value) => return Some(value.to_string()),
        // Without this check, an element such as `1,2` would become two.
        Scalar::Json(text) => return is_json(text).then(|| text.clone()),
        Scalar::Int(_) | Scalar::Real(_) | Scalar::Double(_) | Scalar::Numeric(_) => {
            let number = super::numeric::decimal(scalar)?.into_owned();
            if number.ends_with(|last: char| last.is_ascii_digit()) {
                return is_json(&number).then_some(number);
            }
            number
        }
        Scalar::Text(text) => return serde_json::to_string(text).ok(),
        Scalar::Bytes(bytes) => {
            bytes.iter().fold(r"\x".to_owned(), |text, byte| text + &format!("{byte:02x}"))
        }
        Scalar::Uuid(high, low) => uuid::Uuid::from_u64_pair(*high, *low).to_string(),
        Scalar::Date(i32::MAX) | Scalar::Timestamp(i64::MAX) | Scalar::TimestampTz(i64::MAX) => {
            "infinity".into()
        }
        Scalar::Date(i32::MIN) | Scalar::Timestamp(i64::MIN) | Scalar::TimestampTz(i64::MIN) => {
            "-infinity".into()
        }
        Scalar::Date(days) => date((*days).into(), "")?,
        Scalar::Time(micros) => (0..=DAY).contains(micros).then(|| time(*micros))?,
        Scalar::Timestamp(micros) => {
            date(micros.div_euclid(DAY), &format!("T{}", time(micros.rem_euclid(DAY))))?
        }
        Scalar::TimestampTz(micros) => {
            date(micros.div_euclid(DAY), &format!("T{}+00:00", time(micros.rem_euclid(DAY))))?
        }
        Scalar::Interval { .. } | Scalar::Raw(_) => return None,
    };
    serde_json::to_string(&text).ok()
}

fn date(days: i64, time: &str) -> Option<String> {
    let near =
        NaiveDate::from_ymd_opt(2000, 1, 1)? + TimeDelta::days(days.rem_euclid(DAYS_OF_400_YEARS));
    let year = i64::from(near.year()) + 400 * days.div_euclid(DAYS_OF_400_YEARS);
    let (year, era) = if year > 0 { (year, "") } else { (1 - year, " BC") };
    Some(format!("{year:04}-{:02}-{:02}{time}{era}", near.month(), near.day()))
}

fn time(micros: i64) -> String {
    let seconds = micros / 1_000_000;
    let fraction = format!(".{:06}", micros % 1_000_000);
    format!(
        "{:02}:{:02}:{:02}{}",
        seconds / 3600,
        seconds / 60 % 60,
        seconds % 60,
        fraction.trim_end_matches(['0', '.'])
    )
}
