//! What the host needs to know about SQL text, without parsing it.

mod cache;
mod classify;
#[cfg(test)]
mod fuzz;
mod harmless;
mod lexer;
mod names;
mod split;

pub use cache::classify_cached;
pub use classify::{
    Classification, SqlImpact, classify, classify_copy, is_transaction_control, may_change_meaning,
};
pub use names::{
    copy_as_query, is_worth_checking, leading_name, name_after, names, sets_search_path,
    tables_made, tables_used,
};
pub use split::statements;

/// `name` as a quoted identifier.
pub fn quote_identifier(name: &str) -> String {
    postgres_protocol::escape::escape_identifier(name)
}

/// A statement's keywords and bare names.
pub fn words(sql: &str) -> impl Iterator<Item = &str> {
    lexer::Lexer::new(sql)
        .filter_map(|token| if let lexer::Token::Word(word) = token { Some(word) } else { None })
}
