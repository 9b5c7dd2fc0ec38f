//! The host's own SQL: how a transaction begins and ends, and how a connection is reset.

use std::fmt::Write;

use super::Worker;
use super::flight::{Flight, Purpose};
use crate::cluster::{Position, ResetPolicy, Residue};
use crate::session::Isolation;
use crate::session::command::Then;
use crate::session::options::Identity;
use crate::session::sql::{quote_identifier, quote_literal};

/// `DISCARD ALL`, less the part that drops the statement cache.
pub(super) const RESET: &str = "RESET ALL; SET SESSION AUTHORIZATION DEFAULT; RESET ROLE; CLOSE ALL; UNLISTEN *; \
    DISCARD TEMP; DISCARD SEQUENCES; SELECT pg_catalog.pg_advisory_unlock_all()";

/// Inside a test's transaction, this undoes what `SET LOCAL` would not.
const TEST_RESET: &str = "RELEASE txhost_test; RESET ALL; RESET ROLE; CLOSE ALL";

impl Worker {
    /// Whether a lone autocommit statement can do without BEGIN and COMMIT.
    pub(super) fn needs_no_begin(&self, identity: &Identity) -> bool {
        let options = &self.options;
        identity.schema.is_none()
            && identity.settings.is_empty()
            && options.isolation.is_none()
            && options.statement_timeout_ms.is_none()
            && !self.is_read_only()
            && !self.database.settings.pooler
            && !self.database.in_test_transaction
    }

    pub(super) fn push_begin(&self, flight: &mut Flight<'_>, identity: Identity) {
        let mut sql = self.begin_statement();
        if let Some(milliseconds) = self.options.statement_timeout_ms {
            let _ = write!(
                sql,
                "; SET LOCAL statement_timeout = {}",
                milliseconds.min(i32::MAX.cast_unsigned())
            );
        }
        if let Some(schema) = &identity.schema {
            // The search path skips a schema that does not exist; the cast refuses it.
            let schema = quote_identifier(schema);
            let _ = write!(
                sql,
                "; SET LOCAL search_path = {schema}; SELECT {}::pg_catalog.regnamespace",
                quote_literal(&schema)
            );
        }
        flight.push_script(Purpose::Begin, sql);
        if !identity.settings.is_empty() {
            flight.push_settings(identity.settings);
        }
    }

    fn begin_statement(&self) -> String {
        if self.database.in_test_transaction {
            let read_only = if self.is_read_only() { "; SET TRANSACTION READ ONLY" } else { "" };
            return format!("SAVEPOINT txhost_test{read_only}");
        }
        let isolation = match self.options.isolation {
            None => "",
            Some(Isolation::ReadCommitted) => " ISOLATION LEVEL READ COMMITTED",
            Some(Isolation::RepeatableRead) => " ISOLATION LEVEL REPEATABLE READ",
            Some(Isolation::Serializable) => " ISOLATION LEVEL SERIALIZABLE",
        };
        let read_only = if self.is_read_only() { " READ ONLY" } else { "" };
        let deferrable = if self.options.deferrable == Some(true) { " DEFERRABLE" } else { "" };
        ["BEGIN", isolation, read_only, deferrable].concat()
    }

    pub(super) fn push_commit(&self, flight: &mut Flight<'_>, then: Then, with_position: bool) {
        if self.database.in_test_transaction {
            // Runs the deferred checks as COMMIT would, and leaves them deferred for the next request.
            let check =
                "SAVEPOINT txhost_check; SET CONSTRAINTS ALL IMMEDIATE; ROLLBACK TO txhost_check";
            flight.push_script(Purpose::Other, check.into());
            return flight.push_script(Purpose::Commit, TEST_RESET.into());
        }
        let commit = if with_position { &format!("COMMIT; {}", Position::QUERY) } else { "COMMIT" };
        flight.push_script(Purpose::Commit, self.with_reset(commit, then));
    }

    /// `None` if the connection needs nothing before `then`.
    pub(super) fn rollback_script(&self, then: Then) -> Option<String> {
        match (self.transaction.is_on_server(), self.database.in_test_transaction) {
            (true, true) => Some(format!("ROLLBACK TO txhost_test; {TEST_RESET}")),
            (true, false) => Some(self.with_reset("ROLLBACK", then)),
            (false, false) if self.resets(then) && !self.database.settings.pooler => {
                Some(self.with_reset("", then))
            }
            (false, _) => None,
        }
    }

    pub(super) fn resets(&self, then: Then) -> bool {
        let settings = &self.database.settings;
        let wanted = |residue: &Residue| match residue {
            Residue::Dirty => true,
            Residue::Inert(_) => settings.reset == ResetPolicy::Always,
            Residue::Clean => false,
            Residue::Ruined => settings.pooler,
        };
        (then == Then::Release || settings.pooler)
            && self.lease.as_ref().is_some_and(|lease| wanted(&lease.residue))
    }

    /// One message, so that it costs no round trip and a pooler cannot switch servers in between.
    fn with_reset(&self, ending: &str, then: Then) -> String {
        let mut sql = ending.to_owned();
        if self.database.settings.pooler {
            sql.push_str("; DEALLOCATE ALL");
        }
        if let Some(lease) = self.lease.as_ref().filter(|_| self.resets(then)) {
            let _ = write!(
                sql,
                "; {RESET}, pg_catalog.setseed({}); SELECT count(*) FILTER (WHERE from_sql) = 0 AND count(*) >= {} \
                 AS clean FROM pg_catalog.pg_prepared_statements",
                rand::random_range(-1.0..1.0),
                lease.cached_count(),
            );
        }
        sql
    }
}
