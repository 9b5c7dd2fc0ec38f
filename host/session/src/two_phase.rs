//! Commits several databases as one. The default session's own commit is the decision.

use std::fmt;
use std::str::FromStr;

use futures_util::future::join_all;
use txhost_pg::wire::{Reuse, Scalar, Statement, Value};
use uuid::Uuid;

use crate::call::{Call, Origin, Query, Writes};
use crate::sql::{Classification, SqlImpact};
use crate::{Error, HostStatement, Reason, Scope, Session};

/// The first try has a connection that may be lost, and the second another from the pool.
const TRIES: usize = 3;
const NO_SUCH_TRANSACTION: &str = "42704";

/// Says which `txhost` schema has the decision, and under which id.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct PreparedName {
    pub store: Uuid,
    pub decision: Uuid,
    /// Two databases may share a server, where each name must be unique.
    pub part: usize,
}

impl fmt::Display for PreparedName {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "txhost:{}:{}:{}", self.store, self.decision, self.part)
    }
}

impl FromStr for PreparedName {
    type Err = ();

    fn from_str(text: &str) -> Result<Self, ()> {
        let ["txhost", store, decision, part] = text.split(':').collect::<Vec<_>>()[..] else {
            return Err(());
        };
        let name = Self {
            store: store.parse().map_err(drop)?,
            decision: decision.parse().map_err(drop)?,
            part: part.parse().map_err(drop)?,
        };
        (name.to_string() == text).then_some(name).ok_or(())
    }
}

/// `sessions` have all passed `Call::Check`, and each has its database's name beside it.
pub(crate) async fn commit(
    decider: &Session,
    sessions: Vec<(&str, &Session)>,
    is_root: bool,
) -> Result<(), Error> {
    let others = sessions.into_iter().filter(|(_, session)| !session.0.is_default);
    // These have written nothing, and PostgreSQL would not prepare one that has sent a notification.
    let (writers, notifiers): (Vec<_>, Vec<_>) =
        others.partition(|(_, session)| session.summary().writes > Writes::Unseen);

    let (store, decision) = open_decision(decider, &writers).await?;
    let prepares = writers.iter().enumerate().map(async |(part, (database, session))| {
        let answer =
            session.ask(Call::Prepare(PreparedName { store, decision, part })).take().await;
        answer.map_err(|error| not_prepared(database, error))
    });
    let decided = match join_all(prepares).await.into_iter().find_map(Result::err) {
        Some(error) => Err(error),
        None => decider.ask(Call::Finish { is_last: is_root }).take().await,
    };
    match decided {
        Ok(_) => {}
        // Only recovery can find out.
        Err(error) if error.reason == Reason::CommitUnknown => return Err(error),
        Err(error) => {
            let mut rollbacks: Vec<_> = writers
                .iter()
                .map(|(_, session)| session.ask(Call::Resolve { commits: false }))
                .collect();
            join_all(rollbacks.iter_mut().map(|rollback| rollback.take())).await;
            return Err(error);
        }
    }
    join_all(writers.iter().map(|(database, session)| commit_prepared(database, session))).await;
    for (database, session) in notifiers {
        session.ask(Call::Finish { is_last: is_root }).take().await.map_err(|error| {
            let message = format!("the writes committed, but then {database} failed: {error}");
            Error::new(Reason::CommitPartial, message)
        })?;
    }
    Ok(())
}

/// The row must be on the server before anything is prepared, so that recovery waits for it.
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
    match &decider.ask(statement.decide()).take().await?.cells[..] {
        [Value::Scalar(Scalar::Text(store))] if let Ok(store) = store.parse() => {
            Ok((store, decision))
        }
        _ => Err(Error::new(Reason::NotMigrated, "the txhost schema has lost its id")),
    }
}

fn not_prepared(database: &str, error: Error) -> Error {
    // Whatever became of it, the decision will be to roll back.
    let error =
        if error.reason == Reason::CommitUnknown { Error::connection_lost() } else { error };
    error.after(&format!("the database {database} could not prepare its commit: "))
}

/// It is decided, so a failure here only delays it.
async fn commit_prepared(database: &str, session: &Session) {
    for tries in 1..=TRIES {
        match session.ask(Call::Resolve { commits: true }).take().await {
            Ok(_) => return,
            Err(error) if error.sqlstate() == Some(NO_SUCH_TRANSACTION) => {
                return tracing::warn!(
                    database,
                    "a prepared transaction had been finished already"
                );
            }
            Err(error) if tries == TRIES || error.reason != Reason::ConnectionLost => {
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

/// Waits until what `store` has prepared in a database by now is finished.
pub(crate) fn barrier(store: Uuid) -> Call {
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
    let class = Classification::plain(SqlImpact::Reads);
    Call::Barrier(Query {
        statement: statement.into(),
        class,
        origin: Origin::Barrier,
        _charge: None,
    })
}

/// With two phases every write has committed by then, and only a notification is in doubt.
pub(crate) fn unless_partial(error: Error, scope: &Scope) -> Error {
    if scope.grants.two_phase && error.reason == Reason::CommitPartial {
        return Error::new(Reason::CommitUnknown, &error.message);
    }
    error
}
