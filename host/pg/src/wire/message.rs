//! An ErrorResponse or a NoticeResponse, with every field.

use std::sync::Arc;

use crate::text::start_of;

/// The fields as the server sent them: each a code letter, its text and a NUL.
#[derive(Clone, Debug)]
pub struct ServerMessage(Arc<str>);

impl ServerMessage {
    pub fn new(body: &[u8]) -> Self {
        Self(String::from_utf8_lossy(body).into())
    }

    /// The field with one of the protocol's code letters.
    pub fn field(&self, code: char) -> Option<&str> {
        self.0.split('\0').find_map(|field| field.strip_prefix(code))
    }

    pub fn size(&self) -> usize {
        size_of::<Self>() + self.0.len()
    }

    /// With only the start of each field.
    pub fn abridged(&self) -> Self {
        let fields: Vec<_> =
            self.0.split('\0').take(20).map(|field| start_of(field, 200)).collect();
        Self(fields.join("\0").into())
    }

    /// Untranslated. A pooler's own messages have only the other form.
    pub fn severity(&self) -> &str {
        self.field('V').or(self.field('S')).unwrap_or_default()
    }

    pub fn code(&self) -> &str {
        self.field('C').unwrap_or_default()
    }

    pub fn text(&self) -> &str {
        self.field('M').unwrap_or_default()
    }

    pub fn context(&self) -> Option<&str> {
        self.field('W')
    }

    /// The function of PostgreSQL's that raised it. A pooler's own messages name none.
    pub fn routine(&self) -> Option<&str> {
        self.field('R')
    }

    /// Where it arose, without the values that some frames quote.
    pub fn context_for_log(&self) -> Option<String> {
        let mut frames = Vec::new();
        for frame in self.context()?.lines() {
            let quotes_data = ["COPY ", "JSON", "portal"].iter().any(|word| frame.contains(word));
            match frame.split_once([':', '=']) {
                // The value may go on over the next lines.
                Some((place, _)) if quotes_data => {
                    frames.push(place.trim_end());
                    break;
                }
                _ => frames.push(frame),
            }
        }
        Some(format!("{:.1000}", frames.join("; ")))
    }

    /// Whether a schema change since the statement was described could be the cause.
    pub(super) fn may_be_stale(&self) -> bool {
        // Inside a function, the same codes are the function's own faults.
        self.context().is_none()
            && match self.code() {
                "0A000" => self.routine() == Some("RevalidateCachedQuery"),
                "08P01" | "26000" | "42725" | "42804" | "42846" | "42883" | "42P08" => true,
                "42704" | "XX000" => self.field('F').is_some_and(|file| {
                    matches!(file, "lsyscache.c" | "typcache.c" | "parse_type.c" | "format_type.c")
                }),
                _ => false,
            }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_log_gets_the_place_and_never_the_value() {
        for (context, expected) in [
            ("COPY t, line 7, column v: \"hunter\n2\"", "COPY t, line 7, column v"),
            ("unnamed portal parameter $1 = 'hunter2'", "unnamed portal parameter $1"),
            ("JSON data, line 1: hunter2", "JSON data, line 1"),
            (
                "SQL statement \"select a = 1\"\nfunction f()",
                "SQL statement \"select a = 1\"; function f()",
            ),
        ] {
            let message = ServerMessage::new(format!("SERROR\0W{context}\0\0").as_bytes());
            assert_eq!(message.context_for_log().unwrap(), expected);
        }
    }
}
