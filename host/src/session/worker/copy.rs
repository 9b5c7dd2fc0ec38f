//! `COPY … FROM STDIN`.

use std::pin::Pin;
use std::sync::Arc;
use std::time::Instant;

use bytes::Bytes;
use futures_util::SinkExt;
use tokio_postgres::CopyInSink;

use super::Worker;
use super::flight::{Fault, Flight};
use super::pipeline::Ending;
use super::transaction::Damage;
use crate::session::command::{Answer, Work};
use crate::session::{Error, Reason, Rows};

pub(super) struct ActiveCopy {
    id: u64,
    sql: Arc<str>,
    started: Instant,
    sink: Pin<Box<CopyInSink<Bytes>>>,
}

impl Worker {
    pub(super) async fn open_copy(&mut self, id: u64, work: Work) -> Result<(), Error> {
        let opened = self.start_copy(id, work).await;
        self.end_autocommit_on_error(opened).await
    }

    async fn start_copy(&mut self, id: u64, work: Work) -> Result<(), Error> {
        let sql = work.sql.clone();
        let prepared = self.send(Some(work), Ending::StayOpen).await?.statement;
        self.count_statement(&sql, true);
        let (Some(statement), Some(lease)) = (prepared, &self.lease) else {
            return Err(Error::abandoned());
        };
        let started = self.abort.run_until_cancelled(lease.client().copy_in(&statement)).await;
        match self.checked(started).await {
            Ok(sink) => {
                self.copy =
                    Some(ActiveCopy { id, sql, started: Instant::now(), sink: Box::pin(sink) })
            }
            Err(error) => {
                // After a COPY that fails to start, the driver is one reply out of step for good.
                self.lease = None;
                self.transaction.fail(&error, Damage::Lost);
                return Err(error);
            }
        }
        Ok(())
    }

    pub(super) async fn write_copy(&mut self, id: u64, data: Bytes) -> Result<(), Error> {
        let mut copy = self.take_copy(id)?;
        let written = self.abort.run_until_cancelled(copy.sink.feed(data)).await;
        if matches!(written, Some(Ok(()))) {
            self.copy = Some(copy);
            return Ok(());
        }
        drop(copy);
        let failed = self.checked(written).await;
        self.end_autocommit_on_error(failed).await
    }

    pub(super) async fn finish_copy(&mut self, id: u64) -> Answer {
        let mut copy = self.take_copy(id)?;
        let finished = self.abort.run_until_cancelled(copy.sink.as_mut().finish()).await;
        let ActiveCopy { sql, started, sink, .. } = copy;
        drop(sink);
        let finished = self.checked(finished).await;
        self.chronicle_copy(sql, started, finished.as_ref().copied());
        let affected = self.end_autocommit_on_error(finished).await?;
        if self.autocommits() {
            self.commit_early().await?;
        }
        Ok(Rows { affected, ..Rows::default() })
    }

    /// Fails the transaction if that copy, or with `None` any copy, is unfinished.
    pub(super) fn abandon_copy(&mut self, id: Option<u64>) {
        if self.copy.take_if(|copy| id.is_none_or(|id| id == copy.id)).is_some() {
            self.transaction.fail(
                &Error::new(Reason::CopyAbandoned, "a COPY was left unfinished"),
                Damage::Aborted,
            );
        }
    }

    fn take_copy(&mut self, id: u64) -> Result<ActiveCopy, Error> {
        let copy = self.copy.take_if(|copy| copy.id == id);
        copy.ok_or_else(|| {
            Error::new(Reason::AlreadyEnded, "this COPY has ended, or its transaction has")
        })
    }

    async fn checked<T>(
        &mut self,
        outcome: Option<Result<T, tokio_postgres::Error>>,
    ) -> Result<T, Error> {
        let fault = match outcome {
            Some(Ok(value)) => return Ok(value),
            Some(Err(error)) => Fault::Driver(error),
            None => Fault::Interrupted,
        };
        Err(self.fail(fault, &Flight::default(), 0, true).await.error)
    }
}
