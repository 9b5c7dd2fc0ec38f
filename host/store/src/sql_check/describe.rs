//! Has the server parse and describe statements, many to a round trip.

use std::time::{Duration, Instant};

use anyhow::Result;
use futures_util::future::{join, try_join_all};
use tokio_postgres::Client;
use tokio_postgres::error::{DbError, ErrorPosition, SqlState};
use tokio_postgres::types::Type;
use txhost_session::sql;

use super::Kind;
use super::changes::ValueType;

/// The migrations' locks are held meanwhile. What is left by then stays unchecked.
pub(super) const PATIENCE: Duration = Duration::from_secs(20);
const AT_ONCE: usize = 50;
/// Together they come to about a second, for which traffic may queue behind the migrations.
const MAX_LOCK_WAITS: usize = 40;

/// Reading a literal can run a domain's constraint, so nothing that happens here may stay.
const BEGIN: &str = "SAVEPOINT txhost_check; SET LOCAL transaction_read_only = on; \
    SET LOCAL lock_timeout = 25; SET LOCAL statement_timeout = 1000";
const END: &str = "ROLLBACK TO txhost_check; RELEASE txhost_check";

pub(super) type Outcome = Result<Description, Rejection>;

#[derive(Clone)]
pub(super) struct Description {
    pub params: Vec<ValueType>,
    pub columns: Vec<(String, ValueType)>,
}

#[derive(Clone)]
pub(super) struct Rejection {
    pub code: SqlState,
    pub message: String,
    pub hint: Option<String>,
    /// In characters, from 1.
    pub position: Option<usize>,
}

impl Rejection {
    fn new(error: &DbError) -> Self {
        let position = match error.position() {
            Some(ErrorPosition::Original(position)) => Some(*position as usize),
            _ => None,
        };
        let (message, hint) = (error.message().to_owned(), error.hint().map(str::to_owned));
        Self { code: error.code().clone(), message, hint, position }
    }

    fn too_late() -> Self {
        let message = "the check has waited too long, for locks or in all".to_owned();
        Self { code: SqlState::QUERY_CANCELED, message, hint: None, position: None }
    }

    pub fn kind(&self) -> Kind {
        match self.code.code() {
            // A new enum value works once it is committed, and the hosts' rights are not the owner's.
            "55P04" | "42501" => Kind::Skipped,
            code if ["08", "25", "26", "40", "53", "55", "57", "58", "XX"]
                .iter()
                .any(|class| code.starts_with(class)) =>
            {
                Kind::Unchecked
            }
            _ => Kind::Broken,
        }
    }
}

/// The outcome of each text, under the search path beside it, in order.
///
/// `client`'s transaction stays as it was. The driver keeps prepared statements for looking types up, so
/// the caller deallocates all before a pooler gets its server back, and no sooner.
pub(super) async fn all(client: &Client, groups: Vec<(String, &[&str])>) -> Result<Vec<Outcome>> {
    let (started, mut outcomes) = (Instant::now(), Vec::new());
    let mut waits = 0;
    client.clear_type_cache();
    client.batch_execute(BEGIN).await?;
    for (path, texts) in groups {
        let set = "SELECT pg_catalog.set_config('search_path', $1, true)";
        client.execute_typed(set, &[(&path, Type::TEXT)]).await?;
        client.batch_execute("SAVEPOINT txhost_statement").await?;
        let mut left = texts;
        while !left.is_empty() && started.elapsed() < PATIENCE && waits < MAX_LOCK_WAITS {
            let (batch, rest) = left.split_at(AT_ONCE.min(left.len()));
            let described = try_join_all(batch.iter().map(|text| one(client, text))).await?;
            let rejections = described.iter().filter_map(|outcome| outcome.as_ref().err());
            waits += rejections.filter(|rejection| rejection.kind() == Kind::Unchecked).count();
            left = rest;
            outcomes.extend(described);
        }
        outcomes.extend(left.iter().map(|_| Err(Rejection::too_late())));
        client.batch_execute("RELEASE txhost_statement").await?;
    }
    client.batch_execute(END).await?;
    Ok(outcomes)
}

async fn one(client: &Client, text: &str) -> Result<Outcome> {
    // Parsing a COPY would look at none of its names.
    let query = sql::copy_as_query(text);
    // Both go out in the first poll, so no other request meets a failed transaction.
    let (prepared, undone) = join(
        client.prepare(query.as_deref().unwrap_or(text)),
        client.batch_execute("ROLLBACK TO txhost_statement"),
    )
    .await;
    undone?;
    let prepared = match prepared {
        Ok(prepared) => prepared,
        Err(error) => {
            let Some(mut rejection) = error.as_db_error().map(Rejection::new) else {
                return Err(error.into());
            };
            rejection.position.take_if(|_| query.is_some());
            return Ok(Err(rejection));
        }
    };
    let columns = prepared.columns().iter();
    Ok(Ok(Description {
        params: prepared.params().iter().map(ValueType::of).collect(),
        columns: columns
            .map(|column| (column.name().to_owned(), ValueType::of(column.type_())))
            .collect(),
    }))
}
