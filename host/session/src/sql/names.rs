//! The names that a statement uses, for the checks of a deploy.

use super::classify_copy;
use super::lexer::{Lexer, Token};

/// Each token, with its name as the server folds it if the token is a name.
fn tokens(sql: &str) -> impl Iterator<Item = (Token<'_>, Option<String>)> {
    let mut lexer = Lexer::new(sql);
    std::iter::from_fn(move || {
        let token = lexer.next()?;
        let name = match token {
            Token::Word(word) => Some(word.to_ascii_lowercase()),
            Token::QuotedIdentifier => {
                Some(sql[lexer.start..lexer.end].trim_matches('"').replace("\"\"", "\""))
            }
            _ => None,
        };
        Some((token, name))
    })
}

/// The statement's identifiers and keywords.
pub fn names(sql: &str) -> impl Iterator<Item = String> {
    tokens(sql).filter_map(|(_, name)| name)
}

/// The name, less its schema, that follows the first of `keywords`.
pub fn name_after(sql: &str, keywords: &[&str]) -> Option<String> {
    let tokens: Vec<_> =
        tokens(sql).skip_while(|(token, _)| !token.is_any(keywords)).take(12).collect();
    first_name(tokens.get(1..)?)
}

/// The name, less its schema, that `sql` starts with.
pub fn leading_name(sql: &str) -> Option<String> {
    first_name(&tokens(sql).take(12).collect::<Vec<_>>())
}

/// The names that plainly stand where a table does.
pub fn tables_used(sql: &str) -> Vec<String> {
    let tokens: Vec<_> = tokens(sql).collect();
    let is_introduced = |[(token, _), _]: &&[(Token<'_>, _); 2]| {
        token.is_any(&["from", "join", "into", "update", "table", "copy"])
    };
    tokens.array_windows().filter(is_introduced).filter_map(|[_, (_, name)]| name.clone()).collect()
}

fn first_name(tokens: &[(Token<'_>, Option<String>)]) -> Option<String> {
    const FILLERS: [&str; 7] = ["table", "view", "if", "not", "exists", "only", "concurrently"];
    match tokens {
        [(first, _), rest @ ..] if first.is_any(&FILLERS) => first_name(rest),
        [_, (Token::Symbol(b'.'), _), rest @ ..] => first_name(rest),
        _ => tokens.first()?.1.clone(),
    }
}

/// The tables and views that any statement in `sql` makes, and whether each is temporary.
pub fn tables_made(sql: &str) -> Vec<(String, bool)> {
    let tokens: Vec<_> = tokens(sql).collect();
    let made =
        tokens.array_windows().enumerate().filter_map(|(index, [(first, _), (second, _)])| {
            let is_temporary = second.is_any(&["temp", "temporary"])
                && first.is_any(&["create", "into", "local", "global", "replace"]);
            let is_lasting = second.is("table") && first.is_any(&["create", "unlogged"]);
            let rest = &tokens[index + 2..tokens.len().min(index + 14)];
            (is_temporary || is_lasting).then(|| Some((first_name(rest)?, is_temporary)))?
        });
    made.collect()
}

pub fn sets_search_path(sql: &str) -> bool {
    let tokens: Vec<_> = Lexer::new(sql).collect();
    tokens.array_windows().any(|[first, second, third]| {
        (first.is_any(&["set", "local", "session"]) && second.is("search_path"))
            || (first.is("set_config") && *third == Token::Literal("'search_path'"))
    })
}

/// A query for the columns that a `COPY … FROM STDIN` fills.
pub fn copy_as_query(sql: &str) -> Option<String> {
    classify_copy(sql).ok()?;
    let mut lexer = Lexer::new(sql);
    lexer.next();
    let start = lexer.end;
    let after_table = lexer.find(|token| token.is("from") || *token == Token::Symbol(b'('))?;
    let (table, start) = (&sql[start..lexer.start], lexer.end);
    if after_table.is("from") {
        return Some(format!("SELECT * FROM {table}"));
    }
    lexer.find(|token| *token == Token::Symbol(b')'))?;
    Some(format!("SELECT {} FROM {table}", &sql[start..lexer.start]))
}

/// Whether a check of the schema can learn from the statement. Other kinds of statement can hold
/// secrets, as ALTER ROLE does, and so must not be recorded.
pub fn is_worth_checking(sql: &str) -> bool {
    const CHECKED: [&str; 11] = [
        "select", "insert", "update", "delete", "with", "values", "table", "merge", "call", "copy",
        "explain",
    ];
    let first = Lexer::new(sql).find(|token| *token != Token::Symbol(b'('));
    first.is_some_and(|first| first.is_any(&CHECKED))
        || !tables_made(sql).is_empty()
        || sets_search_path(sql)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_tables_that_sql_makes_are_found() {
        let sql = r#"begin create temp table if not exists "A b" (); select 1 into temporary table B;
            create unlogged table s.c (); create or replace temp view d as select temp from e; end"#;
        let expected = [("A b", true), ("b", true), ("c", false), ("d", true)];
        assert_eq!(tables_made(sql), expected.map(|(name, is)| (name.to_owned(), is)));
    }

    #[test]
    fn a_copy_becomes_a_query_of_its_columns() {
        let query = |sql| copy_as_query(sql).unwrap();
        assert_eq!(
            query("copy s.t (a, \"b)\") from stdin (format csv)"),
            "SELECT a, \"b)\" FROM  s.t "
        );
        assert_eq!(query("COPY t FROM STDIN (format csv)"), "SELECT * FROM  t ");
    }
}
