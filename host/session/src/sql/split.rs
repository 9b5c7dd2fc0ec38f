//! Finds where statements begin and end.

use std::ops::Range;

use super::lexer::{Lexer, Token};

/// The byte range of each statement that is not empty, without its semicolon.
pub fn statements(sql: &str) -> impl Iterator<Item = Range<usize>> {
    let mut lexer = Lexer::new(sql);
    std::iter::from_fn(move || {
        let first = lexer.find(|token| *token != Token::Symbol(b';'))?;
        let mut range = lexer.start..lexer.end;
        let mut parentheses = usize::from(first == Token::Symbol(b'('));
        // Inside `BEGIN ATOMIC … END`, only an END that begins a statement closes the body.
        let mut in_body = false;
        let mut previous = first;
        while let Some(token) = lexer.next() {
            match token {
                Token::Symbol(b';') if parentheses == 0 && !in_body => break,
                Token::Symbol(b'(') => parentheses += 1,
                Token::Symbol(b')') => parentheses = parentheses.saturating_sub(1),
                _ if token.is("atomic")
                    && previous.is("begin")
                    && first.is("create")
                    && parentheses == 0 =>
                {
                    in_body = true
                }
                _ if token.is("end")
                    && (previous == Token::Symbol(b';') || previous.is("atomic")) =>
                {
                    in_body = false
                }
                _ => {}
            }
            previous = token;
            range.end = lexer.end;
        }
        Some(range)
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn semicolons_split_only_outside_quotes_comments_and_bodies() {
        let parts = [
            "select ';', \";\", $a$ $$; $a$, e'\\';' /* ; /* ; */ ; */ + 1",
            "select e'a'\n'\\';'",
            "create function f() returns int begin atomic select case when true then 1 end; select 2; end",
            "create rule r as on insert to t do (select 1; select 2)",
            "select a$b$, $1",
        ];
        let sql = format!(";{} ;; -- ;", parts.join("; -- ;\r"));
        assert_eq!(statements(&sql).map(|range| &sql[range]).collect::<Vec<_>>(), parts);
    }
}
