//! Refuses what a guest may not run, and judges what the rest can leave behind.

use super::harmless::is_harmless;
use super::lexer::{Lexer, Token};
use super::statements;
use crate::session::{Error, Reason};

/// The most that a statement can do, in rising order.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Effect {
    /// A query that calls only harmless built-ins.
    Reads,
    /// DML that calls only harmless built-ins.
    Writes,
    /// It may leave state in the session.
    SessionState,
    /// It may also change what the names in later statements mean.
    Names,
    /// It may also remove the prepared statements that the driver relies on.
    PreparedStatements,
}

impl Effect {
    pub fn may_write(self) -> bool {
        self > Self::Reads
    }
}

/// Checks that `sql` is one statement that `execute` may run.
pub(crate) fn classify(sql: &str) -> Result<Effect, Error> {
    if sql.contains('\0') {
        return Err(Error::new(Reason::BadSql, "SQL cannot hold a NUL character"));
    }
    let mut found = statements(sql).map(|range| &sql[range]);
    let Some(statement) = found.next() else {
        return Err(Error::new(Reason::BadSql, "the SQL holds no statement"));
    };
    let mut rest = found.peekable();
    let several = rest.peek().is_some();
    if is_transaction_control(statement) || rest.any(is_transaction_control) {
        return Err(Error::new(
            Reason::TransactionControl,
            "the host owns the transaction; use the session's commit, rollback, atomic or savepoint",
        ));
    }
    if several {
        return Err(Error::new(
            Reason::SeveralStatements,
            "a call runs one statement; make a call for each",
        ));
    }
    let mut tokens = Lexer::new(statement);
    let first = tokens.find(|token| *token != Token::Symbol(b'(')).unwrap_or(Token::Symbol(b'('));
    Ok(
        if first
            .is_any(&["select", "insert", "update", "delete", "with", "values", "table", "merge"])
        {
            effect_of_dml(statement)
        } else if first.is("copy") && tokens.clone().any(|token| token.is_any(&["stdin", "stdout"]))
        {
            return Err(Error::new(
                Reason::BadSql,
                "use copy_in for COPY FROM STDIN, and a stream in place of COPY TO STDOUT",
            ));
        } else if first.is_any(&["deallocate", "discard"]) {
            Effect::PreparedStatements
        } else if first
            .is_any(&["show", "lock", "notify", "listen", "unlisten", "call", "truncate"])
            || (first.is("set")
                && !tokens
                    .any(|token| token == Token::QuotedIdentifier || token.is_any(NAME_SETTINGS)))
        {
            Effect::SessionState
        } else {
            Effect::Names
        },
    )
}

const NAME_SETTINGS: &[&str] =
    &["search_path", "schema", "role", "authorization", "session_authorization"];

/// Whether one statement would begin, end or prepare a transaction, or manage a savepoint.
pub(crate) fn is_transaction_control(statement: &str) -> bool {
    let mut tokens = Lexer::new(statement);
    match tokens.next() {
        Some(first) if first.is("prepare") => {
            // `PREPARE transaction AS …` only names a statement.
            tokens.next().is_some_and(|second| second.is("transaction"))
                && !tokens
                    .next()
                    .is_some_and(|third| third.is("as") || third == Token::Symbol(b'('))
        }
        Some(first) => first.is_any(&[
            "begin",
            "start",
            "commit",
            "end",
            "rollback",
            "abort",
            "savepoint",
            "release",
        ]),
        None => false,
    }
}

/// Whether `sql` is one `COPY … FROM STDIN`.
pub(crate) fn is_copy_in(sql: &str) -> bool {
    let tokens = Lexer::new(sql);
    !sql.contains('\0')
        && statements(sql).count() == 1
        && tokens.clone().next().is_some_and(|first| first.is("copy"))
        && tokens
            .clone()
            .zip(tokens.skip(1))
            .any(|(first, second)| first.is("from") && second.is("stdin"))
}

fn effect_of_dml(sql: &str) -> Effect {
    // With `standard_conforming_strings` off, the server would end such a string elsewhere.
    let mut effect = if sql.contains("\\'") { Effect::SessionState } else { Effect::Reads };
    let mut tokens = Lexer::new(sql);
    let [mut before_last, mut last] = [Token::Symbol(b' '); 2];
    // The token before the dotted name that `last` belongs to.
    let mut before_name = last;
    while let Some(token) = tokens.next() {
        let dot = Token::Symbol(b'.');
        let found = match (last, token) {
            (_, Token::Word(_))
                if token.is_any(&["insert", "update", "delete", "merge", "share"]) =>
            {
                Effect::Writes
            }
            (_, Token::Word(_)) if token.is("into") && !last.is_any(&["insert", "merge"]) => {
                Effect::Names
            }
            // Updating this view is a SET.
            (_, Token::Word(_)) if token.is("pg_settings") => Effect::Names,
            (_, Token::QuotedIdentifier) if &sql[tokens.start..tokens.end] == "\"pg_settings\"" => {
                Effect::Names
            }
            // A list of columns, not a call.
            (_, Token::Symbol(b'('))
                if before_name.is_any(&["into", "as", "with", "recursive"]) =>
            {
                Effect::Reads
            }
            (Token::Word(_), Token::Symbol(b'(')) if last.is("set_config") => {
                match tokens.clone().next() {
                    Some(Token::Literal(name)) if name.contains('.') => Effect::SessionState,
                    _ => Effect::Names,
                }
            }
            (Token::Word(name), Token::Symbol(b'(')) if before_last != dot && is_harmless(name) => {
                Effect::Reads
            }
            (Token::Word(_) | Token::QuotedIdentifier, Token::Symbol(b'(')) => Effect::SessionState,
            _ => Effect::Reads,
        };
        effect = effect.max(found);
        if token != dot && last != dot {
            before_name = last;
        }
        (before_last, last) = (last, token);
    }
    effect
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_plain_dml_is_inert() {
        for (sql, expected) in [
            ("SELECT COUNT(*), lower(a) FROM t WHERE b IN ($1, 'f(') -- g()", Effect::Reads),
            ("(select 1) union (select 2);", Effect::Reads),
            ("with q(a) as (select 1) select * from q, unnest($1) as u(b)", Effect::Reads),
            ("insert into s.\"t\" (a) values (now()) on conflict (a) do nothing", Effect::Writes),
            ("with gone as (delete from t returning *) select * from gone", Effect::Writes),
            ("select * from t for update", Effect::Writes),
            ("select pg_advisory_lock(1)", Effect::SessionState),
            ("select \"pg_advisory_lock\" /* */ (1)", Effect::SessionState),
            ("select mine.lower(a)", Effect::SessionState),
            ("insert into t (a) values (mine(1))", Effect::SessionState),
            ("select set_config('app.user', $1, true)", Effect::SessionState),
            ("set local work_mem = '1MB'", Effect::SessionState),
            ("select set_config($1, $2, false)", Effect::Names),
            ("update pg_settings set setting = 'x'", Effect::Names),
            ("select 1 into temp t", Effect::Names),
            ("set search_path = a", Effect::Names),
            ("prepare transaction as select 1", Effect::Names),
            ("deallocate all", Effect::PreparedStatements),
        ] {
            assert_eq!(classify(sql).unwrap(), expected, "{sql}");
        }
    }
}
