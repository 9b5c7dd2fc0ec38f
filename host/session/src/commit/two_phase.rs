//! Commits several databases as one. The default session's own commit is the decision.
//!
//! 1. The default session writes a decision row, in its open transaction.
//! 2. Every other writer runs `PREPARE TRANSACTION`.
//! 3. The default session commits. The decision row now exists, so the whole has committed.
//! 4. The others run `COMMIT PREPARED`. Recovery finishes any that is left.

use futures_util::future::join_all;
use txhost_pg::wire::{Reuse, Scalar, Statement, Value};
use uuid::Uuid;

use super::prepared_name::PreparedName;
use crate::call::{HostCall, HostStatement, Origin, Query, Writes};
use crate::handle::Session;
use crate::sql::SqlImpact;
use crate::{Error, Reason};

/// The session's own connection may be lost, and so may the next one from the pool.
const MAX_TRIES: usize = 3;
const NO_SUCH_TRANSACTION: &str = "42704";

/// `sessions` have all passed `HostCall::Check`, and each has its database's name beside it.
pub(super) async fn commit(
    decider: &Session,
    sessions: Vec<(&str, &Session)>,
    is_root: bool,
) -> Result<(), Error> {
    let others = sessions.into_iter().filter(|(_, session)| !session.0.is_default);
    // Notifiers have written no row, and PostgreSQL cannot prepare a transaction that ran NOTIFY.
    let (writers, notifiers): (Vec<_>, Vec<_>) =
        others.partition(|(_, session)| session.summary().writes > Writes::Unseen);

    let (store, decision) = open_decision(decider, &writers).await?;
    let prepares = writers.iter().enumerate().map(async |(part, (database, session))| {
        let name = PreparedName { store, decision, part }.to_string();
        let answer = session.ask_host(HostCall::Prepare(name)).take().await;
        answer.map_err(|error| not_prepared(database, error))
    });
    let decided = match join_all(prepares).await.into_iter().find_map(Result::err) {
        Some(error) => Err(error),
        None => decider.ask_host(HostCall::Finish { is_last: is_root }).take().await,
    };
    match decided {
        Ok(_) => {}
        // Only recovery can find out whether the decision committed.
        Err(error) if error.reason == Reason::CommitUnknown => return Err(error),
        Err(error) => {
            let mut rollbacks: Vec<_> = writers
                .iter()
                .map(|(_, session)| session.ask_host(HostCall::Resolve { commits: false }))
                .collect();
            join_all(rollbacks.iter_mut().map(|rollback| rollback.take())).await;
            return Err(error);
        }
    }
    join_all(writers.iter().map(|(database, session)| commit_prepared(database, session))).await;
    for (database, session) in notifiers {
        session.ask_host(HostCall::Finish { is_last: is_root }).take().await.map_err(|error| {
            let message = format!("the writes committed, but then {database} failed: {error}");
            Error::new(Reason::CommitPartial, message)
        })?;
    }
    Ok(())
}

/// Writes the decision row, and returns the ids of the store and the decision. The row must be on
/// the server before anything is prepared, so that recovery waits for its transaction to end.
async fn open_decision(
    decider: &Session,
    writers: &[(&str, &Session)],
) -> Result<(Uuid, Uuid), Error> {
    let decision = Uuid::from_u128(rand::random());
    let databases: Vec<_> = writers.iter().map(|(database, _)| format!("\"{database}\"")).collect();
    let params = [decision.to_string(), format!("{{{}}}", databases.join(","))];
    let statement = HostStatement {
        sql: "SELECT txhost.decide($1, $2)",
        params: params.map(Scalar::Text).into(),
    };
    let decide = HostCall::WriteNow(statement.into_query(Origin::HostWrite, true));
    match &decider.ask_host(decide).take().await?.cells[..] {
        [Value::Scalar(Scalar::Text(store))] if let Ok(store) = store.parse() => {
            Ok((store, decision))
        }
        _ => Err(Error::new(Reason::NotMigrated, "the txhost schema has lost its id")),
    }
}

fn not_prepared(database: &str, error: Error) -> Error {
    // Whether or not the PREPARE took effect, the decision will be to roll back.
    let error =
        if error.reason == Reason::CommitUnknown { Error::connection_lost() } else { error };
    error.prefixed(&format!("the database {database} could not prepare its commit: "))
}

/// The commit is decided, so a failure here only delays it until recovery.
async fn commit_prepared(database: &str, session: &Session) {
    for tries in 1..=MAX_TRIES {
        match session.ask_host(HostCall::Resolve { commits: true }).take().await {
            Ok(_) => return,
            Err(error) if error.sqlstate() == Some(NO_SUCH_TRANSACTION) => {
                return tracing::warn!(
                    database,
                    "a prepared transaction had been finished already"
                );
            }
            Err(error) if tries == MAX_TRIES || error.reason != Reason::ConnectionLost => {
                session.0.scope.positions.require_master(database);
                return tracing::warn!(
                    database,
                    cause = error.to_string(),
                    "a commit is left for recovery to finish"
                );
            }
            Err(_) => {}
        }
    }
}

/// A call that waits until every transaction that `store` has prepared in the database is finished.
pub(crate) fn barrier(store: Uuid) -> HostCall {
    let sql = format!(
        "DO $$ DECLARE prepared_now text[] := ARRAY(SELECT gid FROM pg_catalog.pg_prepared_xacts \
             WHERE database = current_database() AND gid LIKE 'txhost:{store}:%'); \
         BEGIN WHILE EXISTS (SELECT FROM pg_catalog.pg_prepared_xacts WHERE gid = ANY (prepared_now)) \
             LOOP PERFORM pg_catalog.pg_sleep(0.002); END LOOP; END $$"
    );
    let statement = Statement {
        sql: sql.into(),
        param_sets: vec![Vec::new()],
        keeps_rows: false,
        reuse: Reuse::Prepared,
    };
    HostCall::Barrier(Query::of_host(statement.into(), SqlImpact::Reads, Origin::Barrier))
}
