//! Reads `numeric`'s binary format, whose digits are in base 10,000, as exact decimal text.

use std::fmt::Write;

use bytes::Buf;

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
