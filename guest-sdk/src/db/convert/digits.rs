//! Finds the numbers in JSON that a double would change.

/// The doubles, in order, that such numbers would become. The text must be JSON.
pub(super) fn rounded(json: &str) -> Vec<f64> {
    let mut doubles: Vec<_> = numbers(json).filter_map(changed).collect();
    doubles.sort_unstable_by(f64::total_cmp);
    doubles
}

fn numbers(json: &str) -> impl Iterator<Item = &str> {
    let mut bytes = json.bytes().enumerate().peekable();
    std::iter::from_fn(move || {
        loop {
            match bytes.next()? {
                (_, b'"') => loop {
                    match bytes.next()?.1 {
                        b'"' => break,
                        b'\\' => _ = bytes.next(),
                        _ => {}
                    }
                },
                (start, b'-' | b'0'..=b'9') => {
                    let goes_on = |&(_, byte): &(usize, u8)| {
                        matches!(byte, b'0'..=b'9' | b'.' | b'e' | b'E' | b'+' | b'-')
                    };
                    let length = 1 + std::iter::from_fn(|| bytes.next_if(goes_on)).count();
                    return Some(&json[start..start + length]);
                }
                _ => {}
            }
        }
    })
}

fn changed(number: &str) -> Option<f64> {
    // A double holds any 15 digits, and serde_json keeps a 64-bit integer as it is.
    let is_short = number.len() <= 15 && !number.contains(['e', 'E']);
    if is_short || number.parse::<i64>().is_ok() || number.parse::<u64>().is_ok() {
        return None;
    }
    // serde_json's own parser is in the guest already, and the standard library's is large.
    let Ok(double) = serde_json::from_str::<f64>(number) else {
        return Some(f64::INFINITY);
    };
    let written = serde_json::to_string(&double).unwrap_or_default();
    (!significant(number).eq(significant(&written))).then_some(double)
}

fn significant(number: &str) -> impl Iterator<Item = u8> {
    let mantissa = number.split(['e', 'E']).next().unwrap_or_default();
    mantissa.trim_matches(['-', '0', '.']).bytes().filter(u8::is_ascii_digit)
}
