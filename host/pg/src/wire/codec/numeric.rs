//! Converts numbers to and from exact decimal text.

use std::borrow::Cow;
use std::fmt::{Display, LowerExp, Write};

use bytes::Buf;

use crate::wire::Scalar;

/// Reads `numeric`'s binary format, whose digits are in base 10,000.
pub(super) fn to_text(mut bytes: &[u8]) -> Option<String> {
    let count = usize::from(bytes.try_get_u16().ok()?);
    let weight = i32::from(bytes.try_get_i16().ok()?);
    let sign = bytes.try_get_u16().ok()?;
    let scale = bytes.try_get_u16().ok()?;
    let mut text = match sign {
        _ if bytes.len() != 2 * count => return None,
        0x0000 => String::new(),
        0x4000 => "-".to_owned(),
        0xC000 => return Some("NaN".to_owned()),
        0xD000 => return Some("Infinity".to_owned()),
        0xF000 => return Some("-Infinity".to_owned()),
        _ => return None,
    };
    // The digit that multiplies 10,000 to the given power. Zeros at either end are not sent.
    let digit = |power: i32| {
        let index = usize::try_from(weight - power).ok().filter(|index| *index < count);
        index.map_or(0, |index| u16::from_be_bytes([bytes[2 * index], bytes[2 * index + 1]]))
    };
    write!(text, "{}", digit(weight.max(0))).ok()?;
    for power in (0..weight).rev() {
        write!(text, "{:04}", digit(power)).ok()?;
    }
    if scale > 0 {
        text.push('.');
        let length = text.len() + usize::from(scale);
        for place in 1..=i32::from(scale.div_ceil(4)) {
            write!(text, "{:04}", digit(-place)).ok()?;
        }
        text.truncate(length);
    }
    Some(text)
}

/// A decimal as a whole number of its `scale`-th decimal place, rounded half away from zero.
pub(super) fn to_units(decimal: &str, scale: u8) -> Option<i64> {
    let (number, exponent) = decimal.split_once(['e', 'E']).unwrap_or((decimal, "0"));
    let unsigned = number.strip_prefix(['-', '+']).unwrap_or(number);
    let (whole, fraction) = unsigned.split_once('.').unwrap_or((unsigned, ""));
    let digits = whole.chars().chain(fraction.chars()).map(|digit| digit.to_digit(10));
    let digits = digits.collect::<Option<Vec<_>>>().filter(|digits| !digits.is_empty())?;
    let point = whole.len() as i64 + i64::from(exponent.parse::<i16>().ok()?) + i64::from(scale);
    let digit = |index: i64| {
        usize::try_from(index)
            .ok()
            .and_then(|index| digits.get(index))
            .map_or(0, |digit| i128::from(*digit))
    };
    let units = (0..point)
        .try_fold(0_i128, |units, index| units.checked_mul(10)?.checked_add(digit(index)))?;
    let units = units.checked_add((digit(point) >= 5).into())?;
    i64::try_from(if number.starts_with('-') { -units } else { units }).ok()
}

/// A number's text, which every numeric type reads.
pub(super) fn decimal(scalar: &Scalar) -> Option<Cow<'_, str>> {
    fn float(value: impl Display + LowerExp) -> String {
        // Without an exponent, a float could have 300 zeros.
        let plain = value.to_string().replace("inf", "Infinity");
        if plain.len() > 40 { format!("{value:e}") } else { plain }
    }
    Some(match scalar {
        Scalar::Numeric(text) => text.into(),
        Scalar::Int(value) => value.to_string().into(),
        Scalar::Real(value) => float(value).into(),
        Scalar::Double(value) => float(value).into(),
        _ => return None,
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn units_are_rounded_as_money_is() {
        for (decimal, scale, expected) in [
            ("12.5", 2, Some(1250)),
            ("-0.005", 2, Some(-1)),
            ("12.5", 0, Some(13)),
            ("1E+3", 3, Some(1_000_000)),
            ("4.9e-3", 2, Some(0)),
            ("-92233720368547758.08", 2, Some(i64::MIN)),
            ("92233720368547758.08", 2, None),
            ("NaN", 2, None),
            ("", 2, None),
        ] {
            assert_eq!(to_units(decimal, scale), expected, "{decimal}");
        }
    }
}
