//! Has the server parse and describe statements, many to a round trip.

use std::fmt;
use std::time::{Duration, Instant};

use anyhow::Result;
use futures_util::future::{join, try_join_all};
use tokio_postgres::Client;
use tokio_postgres::types::{self, Type};
use txhost_session::sql;

use super::finding::{FindingKind, Rejection};

/// Bounds a check, as the migrations' locks are held meanwhile. Later statements stay unchecked.
pub(super) const TIMEOUT: Duration = Duration::from_secs(20);
const BATCH_SIZE: usize = 50;
/// This many lock timeouts add up to a second, during which traffic may queue behind the
/// migrations.
const MAX_LOCK_WAITS: usize = 40;

/// Parsing a literal can run a domain's constraint, so the check is read-only and is rolled back.
const BEGIN: &str = "SAVEPOINT txhost_check; SET LOCAL transaction_read_only = on; \
    SET LOCAL lock_timeout = 25; SET LOCAL statement_timeout = 1000";
const END: &str = "ROLLBACK TO txhost_check; RELEASE txhost_check";

pub(super) type Outcome = Result<Description, Rejection>;

/// The parameters and columns of a statement that the server accepts.
#[derive(Clone)]
pub(super) struct Description {
    pub params: Vec<ValueType>,
    pub columns: Vec<(String, ValueType)>,
}

/// The type of a parameter or a column.
#[derive(Clone)]
pub(super) struct ValueType {
    pub name: String,
    /// A guest gets the same kind of value for each type of a family.
    pub family: String,
}

impl ValueType {
    pub fn of(ty: &Type) -> Self {
        let family = match ty.kind() {
            types::Kind::Enum(_) => "text".to_owned(),
            types::Kind::Domain(base) => Self::of(base).family,
            types::Kind::Array(element) => format!("_{}", Self::of(element).family),
            _ => return Self::named(ty.name()),
        };
        Self { name: ty.name().to_owned(), family }
    }

    pub fn named(name: &str) -> Self {
        let element = name.trim_start_matches('_');
        let family = match element {
            "int2" | "int4" => "int8",
            "float4" => "float8",
            "varchar" | "bpchar" | "citext" | "name" => "text",
            "jsonb" => "json",
            other => other,
        };
        Self { name: name.to_owned(), family: name.replace(element, family) }
    }
}

impl fmt::Display for ValueType {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.name)
    }
}

/// The outcome of each text, under the search path beside it, in order.
///
/// `client`'s transaction stays as it was. tokio-postgres keeps prepared statements for looking
/// types up, so the caller must run `DEALLOCATE ALL` just before that transaction ends.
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
        while !left.is_empty() && started.elapsed() < TIMEOUT && waits < MAX_LOCK_WAITS {
            let (batch, rest) = left.split_at(BATCH_SIZE.min(left.len()));
            let described =
                try_join_all(batch.iter().map(|text| describe_one(client, text))).await?;
            let rejections = described.iter().filter_map(|outcome| outcome.as_ref().err());
            waits +=
                rejections.filter(|rejection| rejection.kind() == FindingKind::Unchecked).count();
            left = rest;
            outcomes.extend(described);
        }
        outcomes.extend(left.iter().map(|_| Err(Rejection::timed_out())));
        client.batch_execute("RELEASE txhost_statement").await?;
    }
    client.batch_execute(END).await?;
    Ok(outcomes)
}

async fn describe_one(client: &Client, text: &str) -> Result<Outcome> {
    // Parsing a COPY would look at none of its names.
    let query = sql::copy_as_query(text);
    // Both requests go out in the first poll, so no other request meets a failed transaction.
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
