//! One round trip: requests that are all written before any reply is read.

use std::collections::BTreeMap;
use std::pin::pin;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::time::{Duration, Instant};

use futures_util::future::{MaybeDone, maybe_done};
use futures_util::{FutureExt, TryStreamExt, poll};
use tokio_postgres::types::Type;
use tokio_postgres::{Client, RowStream, SimpleQueryMessage, SimpleQueryStream, Statement};

use crate::cluster::{Lease, Position};
use crate::session::codec::{Param, decode_row};
use crate::session::command::{Origin, Work};
use crate::session::{Charge, Rows, Value};

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Purpose {
    Reset,
    Begin,
    Savepoints,
    /// Back to a savepoint.
    Undo,
    Commit,
    Rollback,
    Other,
}

pub(super) enum Step<'a> {
    Script(Purpose, String),
    Settings(Vec<String>, Vec<String>),
    /// Always the last step, as it may need more round trips to look up types.
    Prepare(&'a Work, String),
    Run {
        work: &'a Work,
        statement: Statement,
        values: &'a [Value],
        params: Vec<Param<'a>>,
        was_cached: bool,
    },
}

#[derive(Default)]
pub(super) struct Flight<'a> {
    pub steps: Vec<Step<'a>>,
    /// Its statement runs outside any transaction, and so commits by itself.
    pub is_bare: bool,
}

/// Why a flight stopped short.
pub(super) enum Fault {
    Driver(tokio_postgres::Error),
    ResultTooLarge,
    /// The server may still be working.
    Interrupted,
    /// The connection was found closed before anything was sent.
    NotSent,
}

#[derive(Default)]
pub(super) struct Landing {
    /// How many steps succeeded.
    pub done: usize,
    /// One for each of those.
    pub marks: Vec<Mark>,
    pub fault: Option<Fault>,
    pub rows: Rows,
    pub prepared: Option<Statement>,
    /// The COMMIT succeeded, whatever became of the reset behind it.
    pub committed: bool,
    /// The reset ran and found nothing that it could not undo.
    pub clean: bool,
    pub position: Option<Position>,
    /// A cancel request was sent while the flight was under way.
    pub cancelled: bool,
    /// Rows were dropped for want of room, where stopping would have left a commit in doubt.
    pub truncated: bool,
}

/// When a step ended, and how many rows it affected.
pub(super) struct Mark {
    pub at: Instant,
    pub rows: Option<u64>,
}

enum Reply {
    Script(SimpleQueryStream),
    Rows(RowStream),
    Prepared(Statement),
}

impl<'a> Step<'a> {
    pub fn work(&self) -> Option<&'a Work> {
        match self {
            Self::Prepare(work, _) | Self::Run { work, .. } => Some(work),
            _ => None,
        }
    }

    pub fn is(&self, wanted: Purpose) -> bool {
        matches!(self, Self::Script(purpose, _) if *purpose == wanted)
    }

    /// The driver sends the request when this is first polled.
    async fn request(&self, client: &Client) -> Result<Reply, tokio_postgres::Error> {
        Ok(match self {
            Self::Script(_, sql) => Reply::Script(client.simple_query_raw(sql).await?),
            Self::Settings(names, values) => {
                let sql = "SELECT pg_catalog.set_config(name, value, true) \
                           FROM ROWS FROM (pg_catalog.unnest($1), pg_catalog.unnest($2)) AS given(name, value)";
                Reply::Rows(
                    client
                        .query_typed_raw(
                            sql,
                            [(names, Type::TEXT_ARRAY), (values, Type::TEXT_ARRAY)],
                        )
                        .boxed()
                        .await?,
                )
            }
            Self::Prepare(_, sql) => Reply::Prepared(client.prepare(sql).boxed().await?),
            Self::Run { statement, params, .. } => {
                Reply::Rows(client.query_raw(statement, params).await?)
            }
        })
    }
}

impl Flight<'_> {
    pub fn push_script(&mut self, purpose: Purpose, sql: String) {
        self.steps.push(Step::Script(purpose, sql));
    }

    pub fn push_settings(&mut self, settings: BTreeMap<String, String>) {
        let (names, values) = settings.into_iter().unzip();
        self.steps.push(Step::Settings(names, values));
    }

    pub fn ends_with_commit(&self) -> bool {
        self.steps.last().is_some_and(|step| step.is(Purpose::Commit))
    }

    /// Whether it may make a write permanent.
    pub fn commits_writes(&self, wrote_earlier: bool) -> bool {
        let writes =
            |step: &Step<'_>| matches!(step, Step::Run { work, .. } if work.effect.may_write());
        (self.ends_with_commit() || self.is_bare)
            && (wrote_earlier || self.steps.iter().any(writes))
    }

    /// Sends the steps and reads the replies, up to the first failure.
    ///
    /// After `interruption`, a flight that holds a COMMIT is still awaited, for `commit_timeout`.
    pub async fn fly(
        &self,
        lease: &Lease,
        room: Charge,
        interruption: impl Future<Output = ()>,
        commit_timeout: Duration,
    ) -> Landing {
        let mut landing = Landing::default();
        if lease.client().is_closed() {
            landing.fault = Some(Fault::NotSent);
            return landing;
        }
        let (done, mut cancelled) = (AtomicUsize::new(0), false);
        let give_up = async {
            interruption.await;
            if self.ends_with_commit() {
                let cancelling = async {
                    while done.load(Relaxed) + 1 < self.steps.len() {
                        cancelled = true;
                        lease.cancel().await;
                        tokio::time::sleep(Duration::from_millis(250)).await;
                    }
                    std::future::pending::<()>().await;
                };
                let _ = tokio::time::timeout(commit_timeout, cancelling.boxed()).await;
            }
        };
        let outcome = tokio::select! {
            biased;
            outcome = self.exchange(lease.client(), room, &mut landing, &done) => outcome,
            () = give_up => Err(Fault::Interrupted),
        };
        Landing { done: done.into_inner(), fault: outcome.err(), cancelled, ..landing }
    }

    async fn exchange(
        &self,
        client: &Client,
        mut room: Charge,
        landing: &mut Landing,
        done: &AtomicUsize,
    ) -> Result<(), Fault> {
        let mut requests: Vec<_> =
            self.steps.iter().map(|step| Box::pin(maybe_done(step.request(client)))).collect();
        for request in &mut requests {
            let _ = poll!(request);
        }
        for (step, mut request) in self.steps.iter().zip(requests) {
            request.as_mut().await;
            let mut affected = None;
            match MaybeDone::take_output(request.as_mut()).ok_or(Fault::NotSent)?? {
                Reply::Prepared(statement) => landing.prepared = Some(statement),
                Reply::Script(replies) => read_script(step, replies, landing).await?,
                Reply::Rows(rows) => {
                    affected = self.read_rows(step, rows, &mut room, landing).await?
                }
            }
            landing.marks.push(Mark { at: Instant::now(), rows: affected });
            done.fetch_add(1, Relaxed);
        }
        landing.rows.charge = Some(room);
        Ok(())
    }

    async fn read_rows(
        &self,
        step: &Step<'_>,
        rows: RowStream,
        room: &mut Charge,
        landing: &mut Landing,
    ) -> Result<Option<u64>, Fault> {
        let wanted = step.work().is_some_and(|work| !matches!(work.origin, Origin::Queued));
        let mut rows = pin!(rows);
        while let Some(row) = rows.try_next().await? {
            if !wanted || landing.truncated {
                continue;
            }
            let start = landing.rows.cells.len();
            landing.rows.cells.extend(decode_row(&row));
            landing.rows.count += 1;
            if !room.add(landing.rows.cells[start..].iter().map(|cell| cell.size()).sum()) {
                if !self.commits_writes(false) {
                    return Err(Fault::ResultTooLarge);
                }
                landing.truncated = true;
            }
        }
        if wanted {
            landing.rows.affected += rows.rows_affected().unwrap_or(0);
        }
        Ok(rows.rows_affected())
    }
}

async fn read_script(
    step: &Step<'_>,
    replies: SimpleQueryStream,
    landing: &mut Landing,
) -> Result<(), Fault> {
    let mut replies = pin!(replies);
    let mut clean = false;
    while let Some(reply) = replies.try_next().await? {
        match reply {
            SimpleQueryMessage::CommandComplete(_) => landing.committed |= step.is(Purpose::Commit),
            SimpleQueryMessage::Row(ref row) if let Ok(Some(text)) = row.try_get("position") => {
                landing.position = text.parse().ok()
            }
            SimpleQueryMessage::Row(row) => clean = matches!(row.try_get("clean"), Ok(Some("t"))),
            _ => {}
        }
    }
    landing.clean = clean;
    Ok(())
}

impl From<tokio_postgres::Error> for Fault {
    fn from(error: tokio_postgres::Error) -> Self {
        Self::Driver(error)
    }
}
