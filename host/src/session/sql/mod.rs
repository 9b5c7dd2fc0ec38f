//! What the host needs to know about SQL text, without parsing it.

mod classify;
mod harmless;
mod lexer;
mod split;

pub(crate) use classify::{Effect, classify, is_copy_in, is_transaction_control};
pub(crate) use split::statements;

/// `name` as a quoted identifier.
pub(crate) fn quote_identifier(name: &str) -> String {
    postgres_protocol::escape::escape_identifier(name)
}

/// `text` as a string literal, whatever `standard_conforming_strings` is.
pub(crate) fn quote_literal(text: &str) -> String {
    postgres_protocol::escape::escape_literal(text)
}
