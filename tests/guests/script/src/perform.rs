//! Performs one step.

use std::hint::black_box;
use std::time::Duration;

use futures_util::FutureExt;
use futures_util::future::{BoxFuture, join_all};
use serde_json::{Value as Json, json};
use txhost_sdk::db::{Row, Rows, Session};
use txhost_sdk::http::{self, Request};
use txhost_sdk::{Error, Result, db};

use crate::step::{Op, Step};

/// The session that steps use. A step's own `db` overrides that of the block around it.
#[derive(Clone, Default)]
pub struct Target {
    db: Option<String>,
}

impl Target {
    fn narrowed(&self, step: &Step) -> Self {
        Self { db: step.db.clone().or(self.db.clone()) }
    }

    fn session(&self) -> Session {
        self.db.as_deref().map_or_else(db::session, |name| db::database(name).session())
    }
}

/// The step's entry in the results, which may be its error.
pub async fn record(step: &Step, target: &Target) -> Json {
    perform(step, target).await.unwrap_or_else(|error| json!({ "error": describe(&error) }))
}

fn describe(error: &Error) -> Json {
    let Some(error) = error.as_db() else {
        return json!({ "kind": "invalid", "reason": "guest", "message": error.to_string() });
    };
    json!({
        "kind": error.kind(), "reason": error.reason(), "message": error.message(), "sqlstate": error.sqlstate(),
        "detail": error.detail(), "hint": error.hint(), "position": error.position(), "constraint": error.constraint(),
        "table": error.table(), "column": error.column(), "queued_sql": error.queued_sql(), "status": error.status().as_u16(),
    })
}

fn report(rows: Rows) -> Json {
    let affected = rows.rows_affected();
    json!({ "affected": affected, "rows": rows.into_iter().map(Row::into_values).collect::<Vec<_>>() })
}

pub fn perform<'a>(step: &'a Step, target: &'a Target) -> BoxFuture<'a, Result<Json>> {
    async move {
        let target = &target.narrowed(step);
        let session = target.session();
        match &step.op {
            Op::Execute(statement) => return Ok(report(session.execute(&statement.sql, statement.params()).await?)),
            Op::Echo { first, then } => {
                let row: Row = session.execute(&first.sql, first.params()).await?.one()?;
                return Ok(report(session.execute(then, row.into_values()).await?));
            }
            Op::Typed { case } => return crate::typed::run(case).await,
            Op::Join { steps } => {
                return Ok(json!({ "results": join_all(steps.iter().map(|step| record(step, target))).await }));
            }
            Op::Fetch { url } => {
                let (head, body) = http::send(Request::post(url).body("{}")?).await?.into_parts();
                let body = txhost_sdk::axum::body::to_bytes(body, 1 << 20).await?;
                return Ok(json!({ "status": head.status.as_u16(), "body": String::from_utf8_lossy(&body) }));
            }
            Op::Print { text } => println!("{text}"),
            Op::Fail => return Err(Error::internal("the script asked to fail")),
            Op::Panic => panic!("the script asked to panic"),
            Op::Spin => while black_box(true) {},
            Op::Sleep { ms } => txhost_sdk::sleep(Duration::from_millis(*ms)).await,
            Op::Allocate { mib } => _ = black_box(vec![1_u8; mib.saturating_mul(1 << 20)]),
        }
        Ok(json!({}))
    }
    .boxed()
}
