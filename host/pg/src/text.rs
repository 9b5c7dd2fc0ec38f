//! Reads text files as editors save them, and formats text for messages.

use std::io;
use std::path::Path;

/// The file's text with no byte-order mark and `\n` line ends. It may be UTF-8 or UTF-16.
pub fn read(path: &Path) -> io::Result<String> {
    let text = decode(&std::fs::read(path)?).map_err(|line| {
        io::Error::new(
            io::ErrorKind::InvalidData,
            format!("line {line} is neither UTF-8 nor UTF-16; save the file as UTF-8"),
        )
    })?;
    if let Some(offset) = text.find('\0') {
        let problem = format!("line {} holds a NUL character; remove it", line_at(&text, offset));
        return Err(io::Error::new(io::ErrorKind::InvalidData, problem));
    }
    let text = text.trim_start_matches('\u{feff}').replace("\r\n", "\n");
    // A lone CR is a line end only in a file that has no other kind.
    Ok(if text.contains('\n') { text } else { text.replace('\r', "\n") })
}

/// On failure, returns the number of the line that could not be decoded.
fn decode(bytes: &[u8]) -> Result<String, usize> {
    let unit = match bytes {
        [0xff, 0xfe, ..] | [1..=255, 0, ..] => u16::from_le_bytes,
        [0xfe, 0xff, ..] | [0, 1..=255, ..] => u16::from_be_bytes,
        _ => {
            let line =
                |valid: usize| 1 + bytes[..valid].iter().filter(|byte| **byte == b'\n').count();
            return str::from_utf8(bytes)
                .map(str::to_owned)
                .map_err(|error| line(error.valid_up_to()));
        }
    };
    let (pairs, odd) = bytes.as_chunks();
    let mut text = String::new();
    for decoded in char::decode_utf16(pairs.iter().copied().map(unit)) {
        text.push(decoded.map_err(|_| line_at(&text, text.len()))?);
    }
    if odd.is_empty() { Ok(text) } else { Err(line_at(&text, text.len())) }
}

/// At most `bytes` of `text`, in whole characters.
pub fn start_of(text: &str, bytes: usize) -> &str {
    &text[..text.floor_char_boundary(bytes)]
}

/// The line, from 1, that holds the byte at `offset`.
pub fn line_at(text: &str, offset: usize) -> usize {
    1 + text.bytes().take(offset).filter(|byte| *byte == b'\n').count()
}

/// A time in UTC, to the second.
pub fn timestamp(time: std::time::SystemTime) -> String {
    chrono::DateTime::<chrono::Utc>::from(time).to_rfc3339_opts(chrono::SecondsFormat::Secs, true)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn read_bytes(bytes: impl AsRef<[u8]>) -> io::Result<String> {
        let file = tempfile::NamedTempFile::new()?;
        std::fs::write(&file, bytes)?;
        read(file.path())
    }

    #[test]
    fn every_encoding_gives_the_same_text() {
        for saved in ["a é\nb\n", "\u{feff}a é\r\nb\r\n", "a é\rb\r"] {
            let utf16 = |unit: fn(u16) -> [u8; 2]| saved.encode_utf16().flat_map(unit).collect();
            for bytes in
                [saved.as_bytes().to_vec(), utf16(u16::to_le_bytes), utf16(u16::to_be_bytes)]
            {
                assert_eq!(read_bytes(bytes).unwrap(), "a é\nb\n");
            }
        }
    }

    #[test]
    fn a_code_page_and_a_nul_are_refused_with_their_line() {
        assert!(read_bytes(b"ab\n\nc\0d").unwrap_err().to_string().contains("line 3 holds a NUL"));
        assert!(read_bytes(b"a\ncaf\xe9\n").unwrap_err().to_string().contains("line 2"));
    }
}
