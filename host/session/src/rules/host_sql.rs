//! The host's own SQL: how a transaction begins, how it ends, and how a connection is cleaned up.

use std::borrow::Cow;

use super::batch::{Batch, Purpose};
use super::config::Mode;
use super::state::State;
use crate::options::Identity;
use crate::sql::quote_identifier;
use crate::{Isolation, search_path};

/// What `DISCARD ALL` does, except dropping the statement cache. `reset` frees the locks too.
const RESET: [&str; 7] = [
    "RESET ALL",
    "SET SESSION AUTHORIZATION DEFAULT",
    "RESET ROLE",
    "CLOSE ALL",
    "UNLISTEN *",
    "DISCARD TEMP",
    FORGET_SEQUENCES,
];
pub(super) const FORGET_SEQUENCES: &str = "DISCARD SEQUENCES";
pub(super) const CHECK_CONSTRAINTS: &str = "SET CONSTRAINTS ALL IMMEDIATE";
const SET_LOCAL: &str = "SELECT pg_catalog.set_config($1, $2, true)";
const SET: &str = "SELECT pg_catalog.set_config($1, $2, false)";
const UNSET: &str = "SELECT pg_catalog.set_config($1, NULL, false)";
/// Only DEALLOCATE ALL would drop what the guest has prepared, and the statement cache with it.
const COUNT_PREPARED: &str =
    "SELECT count(*) FROM pg_catalog.pg_prepared_statements WHERE from_sql";

pub(super) fn begin(batch: &mut Batch, state: &State, identity: &Identity) {
    if state.config.mode == Mode::Test {
        batch.command(Purpose::Begin, "SAVEPOINT txhost_test");
        if state.is_read_only() {
            batch.command(Purpose::Setting, "SET TRANSACTION READ ONLY");
        }
    } else {
        let mut sql = Cow::Borrowed("BEGIN");
        if let Some(level) = state.options.isolation {
            sql = format!("BEGIN ISOLATION LEVEL {}", level_name(level)).into();
        }
        if state.is_read_only() {
            sql += " READ ONLY";
        }
        if state.options.deferrable == Some(true) {
            sql += " DEFERRABLE";
        }
        batch.command(Purpose::Begin, sql);
    }
    // Unlike a call of `set_config`, SET takes no snapshot.
    if let Some(milliseconds) = statement_timeout(state) {
        batch.command(Purpose::Setting, format!("SET LOCAL statement_timeout = {milliseconds}"));
    }
    if let Some(schema) = &identity.schema {
        // The search path skips a schema that does not exist; the cast refuses it.
        let sql = "SELECT pg_catalog.set_config($1, $2, true), $3::pg_catalog.regnamespace";
        let path = search_path(schema, &state.config.shared_schemas);
        let params = vec!["search_path".into(), path, quote_identifier(schema)];
        batch.command_with(Purpose::Schema, sql, params);
    }
    for (name, setting) in &identity.settings {
        let params = vec![name.to_string(), setting.value.clone()];
        batch.command_with(Purpose::Setting, SET_LOCAL, params);
    }
}

pub(super) fn commit(batch: &mut Batch, state: &State) {
    match state.config.mode {
        // Runs the deferred checks as COMMIT would, and leaves them deferred for the next request.
        Mode::Test => {
            for sql in ["SAVEPOINT txhost_check", CHECK_CONSTRAINTS, "ROLLBACK TO txhost_check"] {
                batch.command(Purpose::Other, sql);
            }
            return batch.command(Purpose::Commit, "RELEASE txhost_test");
        }
        // After a failed COMMIT the pooler would hand the server on uncleaned, so fail before it.
        Mode::Pooler
            if state.connection.as_ref().is_some_and(|connection| !connection.is_plain()) =>
        {
            batch.command(Purpose::Other, CHECK_CONSTRAINTS)
        }
        _ => {}
    }
    batch.command(Purpose::Commit, "COMMIT");
}

pub(super) fn roll_back(batch: &mut Batch, state: &State) {
    if state.config.mode == Mode::Test {
        batch.command(Purpose::Other, "ROLLBACK TO txhost_test");
        return batch.command(Purpose::Rollback, "RELEASE txhost_test");
    }
    batch.command(Purpose::Rollback, "ROLLBACK");
}

/// Resets the connection after a transaction. The reset comes before the batch's Sync, so it costs
/// no round trip, and a pooler keeps the same server for it.
pub(super) fn clean_up(batch: &mut Batch, state: &State) {
    let Some(connection) = &state.connection else { return };
    if state.config.mode == Mode::Test {
        // The test's transaction goes on, so even `SET LOCAL` must be undone by hand.
        for sql in ["RESET ALL", "RESET ROLE", "CLOSE ALL"] {
            batch.command(Purpose::Other, sql);
        }
        return batch.command(Purpose::ResetCheck, "SELECT 0");
    }
    reset(batch, Purpose::Other, connection.seeds[1]);
    if state.config.mode == Mode::Direct {
        return batch.command(Purpose::ResetCheck, COUNT_PREPARED);
    }
    if !connection.is_plain() {
        batch.command(Purpose::Other, "DEALLOCATE ALL");
    }
    // RESET ALL has undone the settings of the host's login, which the pooler tracks.
    let (mut sql, mut values) = ("SELECT 0".to_owned(), Vec::new());
    for (name, value) in connection.login_settings.iter() {
        values.push(value.clone());
        sql += &format!(", pg_catalog.set_config('{name}', ${}, false)", values.len());
    }
    batch.command_with(Purpose::ResetCheck, sql, values);
}

/// Clears what another borrower left. The reset is a transaction of its own, so that no rollback
/// undoes it. It shares the batch's Sync, so that nothing runs if the reset fails.
pub(super) fn reset_first(batch: &mut Batch, seed: f64) {
    batch.command(Purpose::Reset, "BEGIN");
    reset(batch, Purpose::Reset, seed);
    batch.command(Purpose::ResetEnd, "END");
}

pub(super) fn forget_sequences_first(batch: &mut Batch) {
    batch.command(Purpose::Other, "BEGIN");
    batch.command(Purpose::ForgetSequences, FORGET_SEQUENCES);
    batch.command(Purpose::Other, "END");
}

fn reset(batch: &mut Batch, purpose: Purpose, seed: f64) {
    RESET.into_iter().for_each(|sql| batch.command(purpose, sql));
    let sql = "SELECT pg_catalog.pg_advisory_unlock_all(), pg_catalog.setseed($1)";
    batch.command_with(purpose, sql, vec![seed.to_string()]);
}

/// The options as settings of the server's session, for a statement that runs outside a
/// transaction.
pub(super) fn session_settings(state: &State, identity: &Identity) -> Vec<(String, String)> {
    let on = |is_on: bool| is_on.then(|| "on".to_owned());
    let isolation = state.options.isolation.map(|level| level_name(level).to_owned());
    let path = identity.schema.as_ref().map(|name| search_path(name, &state.config.shared_schemas));
    let options = [
        ("default_transaction_isolation", isolation),
        ("default_transaction_read_only", on(state.is_read_only())),
        ("default_transaction_deferrable", on(state.options.deferrable == Some(true))),
        ("statement_timeout", statement_timeout(state).map(|ms| ms.to_string())),
        ("search_path", path),
    ];
    let options = options.into_iter().filter_map(|(name, value)| Some((name.to_owned(), value?)));
    let own = identity.settings.iter().map(|(name, set)| (name.to_string(), set.value.clone()));
    options.chain(own).collect()
}

/// Makes `settings` hold for the server's session, in a transaction of their own.
pub(super) fn set_for_session(
    batch: &mut Batch,
    identity: &Identity,
    settings: Vec<(String, String)>,
) {
    batch.command(Purpose::Other, "BEGIN");
    if let Some(schema) = &identity.schema {
        let params = vec!["search_path".into(), quote_identifier(schema)];
        batch.command_with(Purpose::Schema, "SELECT $1::text, $2::pg_catalog.regnamespace", params);
    }
    for (name, value) in settings {
        batch.command_with(Purpose::Setting, SET, vec![name, value]);
    }
    batch.command(Purpose::Other, "END");
}

pub(super) fn unset_for_session(batch: &mut Batch, settings: Vec<(String, String)>) {
    for (name, _) in settings.into_iter().rev() {
        batch.command_with(Purpose::Other, UNSET, vec![name]);
    }
}

fn statement_timeout(state: &State) -> Option<u32> {
    state.options.statement_timeout_ms.map(|ms| ms.min(i32::MAX.cast_unsigned()))
}

fn level_name(level: Isolation) -> &'static str {
    match level {
        Isolation::ReadCommitted => "READ COMMITTED",
        Isolation::RepeatableRead => "REPEATABLE READ",
        Isolation::Serializable => "SERIALIZABLE",
    }
}
