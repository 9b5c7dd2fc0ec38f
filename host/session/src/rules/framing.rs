//! Frames a batch's queries with the host's own steps. In order, a batch has:
//!
//! 1. a reset, if another borrower used the connection last
//! 2. BEGIN and the session's options, if no transaction is open
//! 3. the RELEASE of a kept savepoint, and each SAVEPOINT that is not yet sent
//! 4. the queries: the queued writes, and then the call's own
//! 5. the ending, such as COMMIT, and after it a reset if the connection needs one; or else, after
//!    plain reads, the question whether a commit would have any effect
//! 6. Sync

use txhost_pg::cluster::{Position, Role};
use txhost_pg::wire::Step;

use super::batch::{Batch, CommitPoint, Ending, Purpose};
use super::config::Mode;
use super::event::SessionEvent;
use super::host_sql;
use super::state::State;
use super::transaction::Activity;
use crate::call::{ConnectionFate, Origin, Query, Writes};
use crate::sql::SqlImpact;

const ASK_WROTE: &str = "SELECT pg_catalog.pg_current_xact_id_if_assigned() IS NOT NULL";
/// A serializable transaction can fail at its commit though it only read, and a role's or a
/// database's default can set that level. A read through `postgres_fdw` can write on the other
/// server, with no transaction id here; its setting exists once the backend has loaded it, but
/// only since PostgreSQL 15.
const ASK_NO_EFFECT: &str = "/* txhost asks this after a read */ \
    SELECT pg_catalog.pg_current_xact_id_if_assigned() IS NULL \
    AND pg_catalog.current_setting('server_version_num') OPERATOR(pg_catalog.>=) '150000' \
    AND pg_catalog.current_setting('transaction_isolation') OPERATOR(pg_catalog.<>) 'serializable' \
    AND pg_catalog.current_setting('postgres_fdw.application_name', true) IS NULL";
/// A role that the guest has set, as for row-level security, has no rights on txhost's tables.
const SUSPEND_ROLE: [&str; 2] = [
    "SELECT pg_catalog.set_config('txhost.role', pg_catalog.current_setting('role'), true)",
    "SET LOCAL role TO DEFAULT",
];
/// A prepared transaction must outlive a crash or a failover, whatever the guest has set.
const AWAIT_STANDBY: &str = "SELECT pg_catalog.set_config('synchronous_commit', 'on', true) \
    WHERE pg_catalog.current_setting('synchronous_commit') IN ('off', 'local')";
const RESTORE_ROLE: &str =
    "SELECT pg_catalog.set_config('role', pg_catalog.current_setting('txhost.role'), true)";

/// How the statements are enclosed.
#[derive(Clone, Copy, PartialEq)]
enum Frame {
    /// Between BEGIN and COMMIT.
    Block,
    /// One statement, which the Sync commits. That saves BEGIN and COMMIT.
    Implicit,
    /// One statement that may need to be outside any transaction, and may commit by itself.
    Alone,
}

pub(super) fn frame(mut batch: Batch, state: &mut State) -> Batch {
    let (queries, ending) = (std::mem::take(&mut batch.queries), batch.ending);
    batch.prepares = state.may_prepare();
    let frame = if state.transaction.is_on_server() {
        Frame::Block
    } else {
        begin(&mut batch, &queries, state)
    };
    if !queries.is_empty() {
        state.blocks.push_unsent(&mut batch);
    }
    for (index, query) in queries.iter().enumerate() {
        push_query(&mut batch, index, query, frame, state);
    }
    batch.queries = queries;
    if ending == Ending::Check {
        batch.command(Purpose::Other, host_sql::CHECK_CONSTRAINTS);
        if state.activity.wrote.is_none() {
            batch.command(Purpose::AskWrote, ASK_WROTE);
        }
    }
    if ending == Ending::StayOpen
        && state.activity.questions_left > 0
        && state.may_leave_commit_unawaited()
    {
        state.activity.questions_left -= 1;
        batch.command(Purpose::AskNoEffect, ASK_NO_EFFECT);
    }
    match (ending, &state.prepared) {
        (Ending::Prepare, Some(name)) => prepare(batch, name, state),
        _ if ending.commits() => commit(batch, frame, state),
        _ => batch.synced(),
    }
}

fn prepare(mut batch: Batch, name: &str, state: &State) -> Batch {
    // Only the role that prepares a transaction may finish it.
    batch.command(Purpose::Other, "SET role TO DEFAULT");
    batch.command(Purpose::Other, AWAIT_STANDBY);
    // No name is used twice, so this command is not worth preparing.
    batch.prepares = false;
    batch.command(Purpose::Commit, format!("PREPARE TRANSACTION '{name}'"));
    if state.config.mode == Mode::Pooler {
        host_sql::clean_up(&mut batch, state);
    }
    batch.synced()
}

/// The second phase of a two-phase commit.
pub(super) fn resolve(commits: bool, state: &State) -> Option<Batch> {
    let (mut batch, name) = (Batch::default(), state.prepared.as_ref()?);
    if commits {
        batch.command(Purpose::CommitPrepared, format!("COMMIT PREPARED '{name}'"));
        if state.asks_position() {
            batch.command(Purpose::AskPosition, Position::QUERY);
        }
    } else {
        batch.command(Purpose::Other, format!("ROLLBACK PREPARED '{name}'"));
    }
    Some(batch.synced())
}

/// Readies the connection and begins a transaction, unless one statement can do without.
fn begin(batch: &mut Batch, queries: &[Query], state: &mut State) -> Frame {
    let identity = state.identity();
    let borrower = state.borrower(&identity);
    if let Some(connection) = &mut state.connection {
        connection.is_reset = false;
        connection.has_old_sequences |= state.config.mode != Mode::Direct && !connection.has_served;
        match connection.last_borrower.replace(borrower.clone()) {
            // The session has changed tenants. What its guest has set must stay until the end.
            Some(last) if last != borrower && connection.has_served => {
                connection.needs_reset = true
            }
            Some(last) if last != borrower => {
                connection.has_old_sequences = false;
                host_sql::reset_first(batch, connection.seeds[0]);
            }
            _ => {}
        }
        connection.has_served = true;
        // Inside the transaction, DISCARD SEQUENCES would take the snapshot, and a LOCK or a
        // SET TRANSACTION must come before that.
        let opens_plainly =
            queries.first().is_none_or(|first| first.class.impact <= SqlImpact::Writes);
        if connection.has_old_sequences && !opens_plainly && state.config.mode != Mode::Test {
            host_sql::forget_sequences_first(batch);
        }
    }
    state.activity =
        Activity::new(identity.clone(), &state.config.shared_schemas, state.is_read_only());
    let alone = match queries {
        [only] if batch.ending == Ending::Autocommit && state.config.mode == Mode::Direct => {
            Some(only)
        }
        _ => None,
    };
    if let Some(query) =
        alone.filter(|query| !query.origin.is_queued() && query.statement.param_sets.len() == 1)
    {
        let settings = host_sql::session_settings(state, &identity);
        if query.class.stands_alone {
            if !settings.is_empty() {
                host_sql::set_for_session(batch, &identity, settings);
            }
            batch.stands_alone = true;
            return Frame::Alone;
        }
        // The position can be asked only after a COMMIT, and before the Sync.
        if settings.is_empty() && !state.view.has_replicas {
            return Frame::Implicit;
        }
    }
    host_sql::begin(batch, state, &identity);
    Frame::Block
}

fn push_query(batch: &mut Batch, index: usize, query: &Query, frame: Frame, state: &mut State) {
    let State { connection: Some(connection), activity, config, view, events, .. } = state else {
        return;
    };
    // A query that calls only harmless built-ins cannot ask what a sequence last gave.
    let may_use_sequences =
        query.class.impact > SqlImpact::Reads && !query.origin.uses_hosts_tables();
    if may_use_sequences
        && connection.has_old_sequences
        && !batch.purposes.contains(&Purpose::ForgetSequences)
    {
        batch.command(Purpose::ForgetSequences, host_sql::FORGET_SEQUENCES);
    }
    let has_role = || {
        activity.identity.as_ref().is_some_and(|identity| identity.settings.contains_key("role"))
    };
    let suspends_role = frame == Frame::Block
        && query.origin.uses_hosts_tables()
        && (!connection.is_plain() || has_role());
    if suspends_role {
        SUSPEND_ROLE.into_iter().for_each(|sql| batch.command(Purpose::Other, sql));
    }
    let statement = query.statement.clone();
    if query.origin == Origin::Copy {
        // The COPY itself goes as a simple query, which may hold several statements. Parse takes
        // one.
        batch.push(Purpose::Other, Step::Parse(statement));
    } else {
        let may_cache = connection.impact < SqlImpact::Names && !view.has_run_ddl;
        let identity = activity.cache_key.clone().filter(|_| may_cache);
        batch.push(Purpose::Query(index), Step::Execute { statement, identity });
    }
    activity.note(query);
    if query.class.changes_schema {
        view.has_run_ddl = true;
        events.push(SessionEvent::RanDdl);
    }
    // The host's read may claim an idempotency key, with a lock that outlasts the transaction.
    connection.impact = connection.impact.max(if query.origin == Origin::HostRead {
        SqlImpact::SessionState
    } else {
        query.class.impact
    });
    batch.prepares &= connection.is_plain();
    if suspends_role {
        batch.command(Purpose::Other, RESTORE_ROLE);
    }
    if query.origin.is_queued() && config.times_queued_writes {
        batch.push(Purpose::Other, Step::Flush);
    }
}

fn commit(mut batch: Batch, frame: Frame, state: &mut State) -> Batch {
    let (activity, last_query) =
        (&state.activity, batch.queries_by_step().last().map(|(step, _)| step));
    let may_write = activity.writes() > Writes::None;
    // A Flush has the statements answered ahead of the COMMIT, so the driver knows when it is too
    // late to cancel. A plain read under autocommit is not worth that second reply.
    let is_plain_query = batch.queries.iter().all(|query| query.class.impact == SqlImpact::Reads)
        && batch.ending == Ending::Autocommit;
    if last_query.is_some() && may_write && !is_plain_query {
        batch.push(Purpose::Other, Step::Flush);
    }
    let after = last_query.map_or(Some(0), |step| (!is_plain_query).then_some(step + 1));

    let may_replay =
        batch.ending != (Ending::Finish { is_last: true }) && !activity.escapes_anyway();
    if frame != Frame::Alone && activity.wrote.is_none() && (state.view.has_replicas || may_replay)
    {
        batch.command(Purpose::AskWrote, ASK_WROTE);
    }
    if frame == Frame::Block {
        host_sql::commit(&mut batch, state);
    } else {
        batch.push(Purpose::Commit, Step::Sync);
    }
    let step = last_query.filter(|_| frame == Frame::Alone).unwrap_or(batch.steps.len() - 1);
    if may_write {
        batch.commit = Some(CommitPoint { step, after });
        state.events.push(SessionEvent::CommitStarted);
    }
    if frame != Frame::Block {
        return batch;
    }
    if state.asks_position() && activity.wrote != Some(false) && state.config.role == Role::Master {
        batch.command(Purpose::AskPosition, Position::QUERY);
    }
    if state.needs_reset()
        && (batch.ending.fate() == ConnectionFate::Release || state.config.mode != Mode::Direct)
    {
        host_sql::clean_up(&mut batch, state);
    }
    batch.synced()
}
