//! No text makes the lexer panic, hang or lose its place.

use rand::RngExt;
use rand::seq::IndexedRandom;

use super::lexer::Lexer;
use super::{classify, classify_copy, is_transaction_control, statements};

const PIECES: [&str; 36] = [
    "'",
    "''",
    "e'",
    "\\",
    "\\'",
    "\"",
    "$",
    "$$",
    "$a$",
    "$1",
    "$é",
    "--",
    "/*",
    "*/",
    "\n",
    "\r",
    " ",
    ";",
    "(",
    ")",
    ".",
    "é",
    "🦀",
    "\0",
    "select ",
    "set ",
    "local ",
    "commit",
    "copy ",
    "from stdin",
    "create ",
    "begin atomic ",
    "end",
    "set_config(",
    "now",
    "1",
];

#[test]
fn any_text_is_cut_into_tokens_and_statements_in_order() {
    txhost_pg::fuzzing::rounds(|random| {
        let sql: String =
            (0..random.random_range(0..24)).map(|_| *PIECES.choose(random).unwrap()).collect();
        let (mut lexer, mut end) = (Lexer::new(&sql), 0);
        while lexer.next().is_some() {
            assert!(
                end <= lexer.start && lexer.start < lexer.end && sql.is_char_boundary(lexer.end),
                "{sql:?}"
            );
            end = lexer.end;
        }
        if super::copy_as_query(&sql).is_some() || !super::tables_made(&sql).is_empty() {
            assert!(super::names(&sql).count() > 1, "{sql:?}");
        }
        let found: Vec<_> = statements(&sql).map(|range| &sql[range]).collect();
        if classify(&sql).is_ok() || classify_copy(&sql).is_ok() {
            assert!(
                found.len() == 1 && !is_transaction_control(found[0]) && !sql.contains('\0'),
                "{sql:?}"
            );
        }
    });
}
