//! Refuses what a guest may not run, and judges what the rest can leave behind.
//!
//! This only chooses how much care a statement gets. Whether it wrote is for the server to say.

use super::harmless::is_harmless;
use super::lexer::{Lexer, Token};
use super::statements;
use crate::{Error, Reason};

const TRANSACTION_CONTROL: [&str; 8] =
    ["begin", "start", "commit", "end", "rollback", "abort", "savepoint", "release"];

/// The most that a statement can do, in rising order.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub enum SqlImpact {
    /// A query that calls only harmless built-ins.
    #[default]
    Reads,
    /// DML that calls only harmless built-ins.
    Writes,
    /// A statement that may leave state in the server's session.
    SessionState,
    /// A statement that may also change what later statements mean.
    Names,
}

/// What a statement's text shows.
#[derive(Clone, Copy, Debug)]
pub struct Classification {
    pub impact: SqlImpact,
    /// The statement may need to run outside a transaction block, as VACUUM does.
    pub stands_alone: bool,
    /// Outside a transaction block, the statement may commit more than once.
    pub is_procedure: bool,
    /// The statement names an effect that even a read-only transaction can have.
    pub notifies: bool,
    /// Preparing the statement fixes nothing that moves with the clock, such as `'now'`.
    pub can_stay_prepared: bool,
    /// The statement may change what the statements of other sessions take and give.
    pub changes_schema: bool,
}

impl Classification {
    pub fn plain(impact: SqlImpact) -> Self {
        Self {
            impact,
            stands_alone: false,
            is_procedure: false,
            notifies: false,
            can_stay_prepared: true,
            changes_schema: false,
        }
    }
}

/// Checks that `sql` is one statement that `execute` may run.
pub fn classify(sql: &str) -> Result<Classification, Error> {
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
        let message = "a call runs one statement; make a call for each";
        return Err(Error::new(Reason::SeveralStatements, message));
    }
    let mut tokens = Lexer::new(statement);
    let first = tokens.find(|token| *token != Token::Symbol(b'(')).unwrap_or(Token::Symbol(b'('));
    if first.is_any(&["select", "insert", "update", "delete", "with", "values", "table", "merge"]) {
        return Ok(classify_dml(statement));
    }
    if first.is("copy") && tokens.clone().any(|token| token.is_any(&["stdin", "stdout"])) {
        let message = "use copy_in for COPY FROM STDIN, and a stream in place of COPY TO STDOUT";
        return Err(Error::new(Reason::BadSql, message));
    }
    let keeps_names = first
        .is_any(&["show", "lock", "notify", "listen", "unlisten", "call", "truncate"])
        || (first.is("set") && sets_no_meaning(tokens));
    Ok(Classification {
        impact: if keeps_names { SqlImpact::SessionState } else { SqlImpact::Names },
        stands_alone: first.is_any(&[
            "call", "do", "vacuum", "create", "alter", "drop", "reindex", "cluster", "discard",
        ]),
        is_procedure: first.is_any(&["call", "do"]),
        notifies: first.is("notify"),
        can_stay_prepared: false,
        changes_schema: first.is_any(&["create", "alter", "drop", "do"]),
    })
}

/// Whether the rest of a SET is for a setting that cannot change what a statement means.
fn sets_no_meaning(tokens: Lexer<'_>) -> bool {
    let mut tokens = tokens.skip_while(|token| token.is_any(&["local", "session"]));
    match tokens.next() {
        Some(Token::Word(name)) => {
            tokens.next() == Some(Token::Symbol(b'.')) || !may_change_meaning(name)
        }
        _ => false,
    }
}

/// False for the settings that are known to play no part in parsing a statement.
pub fn may_change_meaning(setting: &str) -> bool {
    const OTHERS: [&str; 5] =
        ["application_name", "constraints", "jit", "synchronous_commit", "work_mem"];
    let name = setting.to_ascii_lowercase();
    !(name.contains('.')
        || name.ends_with("_timeout")
        || name.starts_with("enable_")
        || OTHERS.contains(&name.as_str()))
}

/// Whether one statement would begin, end or prepare a transaction, or manage a savepoint.
pub fn is_transaction_control(statement: &str) -> bool {
    let mut tokens = Lexer::new(statement);
    match tokens.next() {
        Some(first) if first.is("prepare") => {
            // `PREPARE transaction AS …` only names a statement.
            tokens.next().is_some_and(|second| second.is("transaction"))
                && !tokens
                    .next()
                    .is_some_and(|third| third.is("as") || third == Token::Symbol(b'('))
        }
        Some(first) => first.is_any(&TRANSACTION_CONTROL),
        None => false,
    }
}

/// Checks that `sql` is one `COPY … FROM STDIN`.
pub fn classify_copy(sql: &str) -> Result<Classification, Error> {
    let mut tokens = Lexer::new(sql);
    let is_copy_in = !sql.contains('\0')
        && statements(sql).count() == 1
        && tokens.next().is_some_and(|first| first.is("copy"))
        && tokens.next() != Some(Token::Symbol(b'('))
        && tokens
            .clone()
            .zip(tokens.skip(1))
            .any(|(first, second)| first.is("from") && second.is("stdin"));
    if !is_copy_in {
        return Err(Error::new(Reason::BadSql, "copy_in takes one COPY … FROM STDIN statement"));
    }
    Ok(Classification::plain(SqlImpact::SessionState))
}

/// Whether the server could read the literal as a time that depends on when it is parsed.
fn may_name_the_present(literal: &str) -> bool {
    let is_relative =
        |word: &str| Token::Word(word).is_any(&["now", "today", "tomorrow", "yesterday"]);
    literal.split(|c: char| !c.is_ascii_alphabetic()).any(is_relative)
}

fn classify_dml(sql: &str) -> Classification {
    let mut class = Classification::plain(SqlImpact::Reads);
    // With `standard_conforming_strings` off, the server would end such a string elsewhere.
    let mut impact = if sql.contains("\\'") { SqlImpact::SessionState } else { SqlImpact::Reads };
    let mut tokens = Lexer::new(sql);
    let [mut before_last, mut last] = [Token::Symbol(b' '); 2];
    // The token before the dotted name that `last` belongs to.
    let mut before_name = last;
    while let Some(token) = tokens.next() {
        let dot = Token::Symbol(b'.');
        class.notifies |= token.is_any(&["pg_notify", "dblink", "dblink_exec"]);
        class.can_stay_prepared &=
            !matches!(token, Token::Literal(text) if may_name_the_present(text));
        let found = match (last, token) {
            (_, Token::Word(_))
                if token.is_any(&["insert", "update", "delete", "merge", "share"]) =>
            {
                SqlImpact::Writes
            }
            (_, Token::Word(_)) if token.is("into") && !last.is_any(&["insert", "merge"]) => {
                SqlImpact::Names
            }
            // Updating this view is a SET.
            (_, Token::Word(_)) if token.is("pg_settings") => SqlImpact::Names,
            (_, Token::QuotedIdentifier) if &sql[tokens.start..tokens.end] == "\"pg_settings\"" => {
                SqlImpact::Names
            }
            // `(x).f` can be the call `f(x)`.
            (_, Token::Word(_) | Token::QuotedIdentifier)
                if last == dot && before_last == Token::Symbol(b')') =>
            {
                SqlImpact::SessionState
            }
            // A list of columns, not a call.
            (_, Token::Symbol(b'('))
                if before_name.is_any(&["into", "as", "with", "recursive"]) =>
            {
                SqlImpact::Reads
            }
            (Token::Word(_), Token::Symbol(b'(')) if last.is("set_config") => {
                match tokens.clone().next() {
                    Some(Token::Literal(name)) if !may_change_meaning(name.trim_matches('\'')) => {
                        SqlImpact::SessionState
                    }
                    _ => SqlImpact::Names,
                }
            }
            (Token::Word(name), Token::Symbol(b'(')) if before_last != dot && is_harmless(name) => {
                SqlImpact::Reads
            }
            (Token::Word(_) | Token::QuotedIdentifier, Token::Symbol(b'(')) => {
                SqlImpact::SessionState
            }
            _ => SqlImpact::Reads,
        };
        impact = impact.max(found);
        if token != dot && last != dot {
            before_name = last;
        }
        (before_last, last) = (last, token);
    }
    Classification { impact, ..class }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_plain_dml_is_inert() {
        for (sql, expected) in [
            ("SELECT COUNT(*), lower(a) FROM t WHERE b IN ($1, 'f(') -- g()", SqlImpact::Reads),
            ("(select 1) union (select 2);", SqlImpact::Reads),
            ("with q(a) as (select 1) select * from q, unnest($1) as u(b)", SqlImpact::Reads),
            (
                "insert into s.\"t\" (a) values (now()) on conflict (a) do nothing",
                SqlImpact::Writes,
            ),
            ("with gone as (delete from t returning *) select * from gone", SqlImpact::Writes),
            ("select * from t for update", SqlImpact::Writes),
            ("select pg_advisory_lock(1)", SqlImpact::SessionState),
            ("select \"pg_advisory_lock\" /* */ (1)", SqlImpact::SessionState),
            ("select (1::int8).pg_advisory_lock", SqlImpact::SessionState),
            ("select mine.lower(a)", SqlImpact::SessionState),
            ("insert into t (a) values (mine(1))", SqlImpact::SessionState),
            ("select set_config('app.user', $1, true)", SqlImpact::SessionState),
            ("set local work_mem = '1MB'", SqlImpact::SessionState),
            ("select set_config($1, $2, false)", SqlImpact::Names),
            ("update pg_settings set setting = 'x'", SqlImpact::Names),
            ("select 1 into temp t", SqlImpact::Names),
            ("set search_path = a", SqlImpact::Names),
            ("prepare transaction as select 1", SqlImpact::Names),
            ("deallocate all", SqlImpact::Names),
            ("set local app.user = 'x'", SqlImpact::SessionState),
            ("set time zone 'UTC'", SqlImpact::Names),
            ("set transaction read write", SqlImpact::Names),
        ] {
            assert_eq!(classify(sql).unwrap().impact, expected, "{sql}");
        }
    }

    #[test]
    fn a_literal_that_names_the_present_is_never_kept_prepared() {
        let stays = |sql| classify(sql).unwrap().can_stay_prepared;
        assert!(!stays("select 'Now'::date") && !stays("select $$[today 10:00,)$$::tsrange"));
        assert!(stays("select now(), 'known'"));
    }
}
