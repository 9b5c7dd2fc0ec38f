//! The text form of arrays, for elements that are not sent in binary.

use std::borrow::Cow;
use std::fmt::Write;

use crate::wire::{Array, Dimension, Scalar};

/// PostgreSQL's limit on an array's rank.
pub(super) const MAX_DIMENSIONS: usize = 6;

/// Why bytes were not read as an array.
pub(super) enum ArrayError {
    Malformed,
    TooLarge,
}

/// Writes `items` nested by `dimensions`, which must not be empty. `marks` are the opening bracket,
/// the separator and the closing bracket.
pub(super) fn write_nested<T>(
    out: &mut String,
    dimensions: &[Dimension],
    marks: [char; 3],
    items: &mut impl Iterator<Item = T>,
    write: &impl Fn(&mut String, T) -> Option<()>,
) -> Option<()> {
    let Some((outer, inner)) = dimensions.split_first() else {
        return write(out, items.next()?);
    };
    out.push(marks[0]);
    for index in 0..outer.length {
        out.extend((index > 0).then_some(marks[1]));
        write_nested(out, inner, marks, items, write)?;
    }
    out.push(marks[2]);
    Some(())
}

/// The array's text form. `None` if `text` has no form for an element.
pub(super) fn write(
    array: &Array,
    delimiter: char,
    text: impl Fn(&Scalar) -> Option<Cow<'_, str>>,
) -> Option<String> {
    if array.elements.is_empty() {
        return Some("{}".into());
    }
    let mut out = String::new();
    for Dimension { length, lower_bound } in &array.dimensions {
        write!(out, "[{lower_bound}:{}]", i64::from(*lower_bound) + i64::from(*length) - 1).ok()?;
    }
    out.push('=');
    let element = |out: &mut String, scalar: &Scalar| match scalar {
        Scalar::Null => out.write_str("NULL").ok(),
        _ => write!(out, "\"{}\"", text(scalar)?.replace('\\', "\\\\").replace('"', "\\\"")).ok(),
    };
    let marks = ['{', delimiter, '}'];
    write_nested(&mut out, &array.dimensions, marks, &mut array.elements.iter(), &element)?;
    Some(out)
}

/// Reads what the server writes, as an array of text.
pub(super) fn read(
    bytes: &[u8],
    delimiter: char,
    charged: &mut impl FnMut(Scalar) -> Option<Scalar>,
) -> Result<Array, ArrayError> {
    let text = str::from_utf8(bytes).map_err(|_| ArrayError::Malformed)?;
    let (bounds, body) = text.split_at(text.find('{').ok_or(ArrayError::Malformed)?);
    let mut lower_bounds =
        bounds.split('[').skip(1).filter_map(|axis| axis.split(':').next()?.parse().ok());
    let (mut dimensions, mut elements) = (Vec::<Dimension>::new(), Vec::new());
    let (mut depth, mut characters) = (0_usize, body.chars().peekable());
    while let Some(first) = characters.next() {
        match first {
            '{' if depth < MAX_DIMENSIONS => {
                if depth == dimensions.len() {
                    dimensions.push(Dimension {
                        length: 1,
                        lower_bound: lower_bounds.next().unwrap_or(1),
                    });
                }
                dimensions[depth].length = 1;
                depth += 1;
            }
            _ if depth == 0 => return Err(ArrayError::Malformed),
            '}' => depth -= 1,
            _ if first == delimiter => dimensions[depth - 1].length += 1,
            _ => {
                let mut element = String::new();
                if first == '"' {
                    while let Some(next) = characters.next().filter(|next| *next != '"') {
                        element.extend(if next == '\\' { characters.next() } else { Some(next) });
                    }
                } else {
                    element.push(first);
                    element.extend(std::iter::from_fn(|| {
                        characters.next_if(|next| *next != delimiter && *next != '}')
                    }));
                }
                let scalar = if first != '"' && element == "NULL" {
                    Scalar::Null
                } else {
                    Scalar::Text(element)
                };
                elements.push(charged(scalar).ok_or(ArrayError::TooLarge)?);
            }
        }
    }
    if elements.is_empty() {
        dimensions.clear();
    }
    Some(Array { dimensions, elements }).filter(Array::is_whole).ok_or(ArrayError::Malformed)
}
