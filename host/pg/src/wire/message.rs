//! An ErrorResponse or a NoticeResponse, with every field.

use std::sync::Arc;

use super::error_context::without_values;
use crate::budget::{Budget, Charge};
use crate::text::start_of;

/// A longer message must be charged to a budget, or else be cut short.
const MAX_UNCHARGED_BYTES: usize = 2 << 10;

/// An error or a notice from the server.
#[derive(Clone, Debug)]
pub struct ServerMessage {
    /// The fields as the server sent them: each is a code letter, its text and a NUL.
    fields: Arc<str>,
    _charge: Option<Arc<Charge>>,
}

impl ServerMessage {
    pub fn new(body: &[u8]) -> Self {
        Self { fields: String::from_utf8_lossy(body).into(), _charge: None }
    }

    /// The field with one of the protocol's code letters.
    pub fn field(&self, code: char) -> Option<&str> {
        self.fields.split('\0').find_map(|field| field.strip_prefix(code))
    }

    pub fn size(&self) -> usize {
        size_of::<Self>() + self.fields.len()
    }

    /// Charges a long message to `budget`. Without room there, only the start of each field stays.
    pub fn fitted_to(&self, budget: Option<&Budget>) -> Self {
        if self.size() <= MAX_UNCHARGED_BYTES {
            return self.clone();
        }
        // Twice the size, as the error that is made from a message copies its text.
        if let Some(charge) = budget.and_then(|budget| budget.take(2 * self.size())) {
            return Self { fields: self.fields.clone(), _charge: Some(charge.into()) };
        }
        let fields: Vec<_> =
            self.fields.split('\0').take(20).map(|field| start_of(field, 200)).collect();
        Self::new(fields.join("\0").as_bytes())
    }

    /// The severity in English. A pooler's own messages have only the localised field.
    pub fn severity(&self) -> &str {
        self.field('V').or(self.field('S')).unwrap_or_default()
    }

    pub fn code(&self) -> &str {
        self.field('C').unwrap_or_default()
    }

    pub fn text(&self) -> &str {
        self.field('M').unwrap_or_default()
    }

    pub(super) fn context(&self) -> Option<&str> {
        self.field('W')
    }

    /// The C function in PostgreSQL that raised the message. A pooler's own messages name none.
    pub fn routine(&self) -> Option<&str> {
        self.field('R')
    }

    /// Where the error arose, without the values that some frames of the context quote.
    pub fn context_for_log(&self) -> Option<String> {
        let frames = without_values(self.context()?);
        (!frames.is_empty()).then(|| format!("{:.1000}", frames.join("; ")))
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
                "SQL statement \"select a = 'hunter2'\"\nPL/pgSQL function f()\nSQL function \"g\"",
                "PL/pgSQL function f(); SQL function \"g\"",
            ),
        ] {
            let message = ServerMessage::new(format!("SERROR\0W{context}\0\0").as_bytes());
            assert_eq!(message.context_for_log().unwrap(), expected);
        }
    }
}
