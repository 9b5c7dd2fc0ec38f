//! One batch, from its first byte to its last reply.

use std::future::poll_fn;
use std::io;
use std::task::{Context, Poll, Waker, ready};

use super::frames::BadMessage;
use super::pipeline::Expected;
use super::reader::Reader;
use super::unawaited_commit::Breakdown;
use super::writer::{Requests, Writer};
use super::{AsText, Connection, Replies, RowsDropped, Step, StepFailure};
use crate::budget::Charge;

/// A larger buffer is not kept for the next batch.
const MAX_KEPT_BUFFER_BYTES: usize = 64 << 10;
/// This many of a result's columns are not charged, being no larger than the result's handle.
const FREE_COLUMNS: usize = 16;
const COLUMN_SIZE: usize = 128;

/// What a batch may make the host hold, and how its rows are read.
pub struct Allowance {
    pub params: Option<Charge>,
    pub rows: Option<Charge>,
    pub as_text: AsText,
}

impl Allowance {
    /// For a batch with no parameters or rows to hold.
    fn none() -> Self {
        Self { params: None, rows: None, as_text: AsText::default() }
    }
}

/// Runs one batch on a connection. Dropping an exchange midway closes the connection.
pub struct Exchange<'a> {
    connection: &'a mut Connection,
    steps: &'a [Step],
    writer: Writer,
    reader: Reader,
    stage: Stage,
}

#[derive(Clone, Copy, PartialEq)]
enum Stage {
    New,
    Writing,
    Reading,
    Ended,
}

impl<'a> Exchange<'a> {
    pub fn new(connection: &'a mut Connection, steps: &'a [Step], allowance: Allowance) -> Self {
        let Allowance { params, rows, as_text } = allowance;
        let requests = Requests::default();
        let writer = Writer { next: 0, requests, refusal: None, as_text, charge: params };
        let mut reader = Reader::new(rows, as_text);
        reader.replies.completions.reserve_exact(steps.len());
        Self { connection, steps, writer, reader, stage: Stage::New }
    }

    /// Runs the batch to its end. If this future is dropped, another call resumes the batch.
    pub async fn run(&mut self) {
        poll_fn(|cx| self.poll_run(cx)).await;
    }

    /// The replies so far.
    pub fn replies(&self) -> &Replies {
        &self.reader.replies
    }

    /// Whether the batch is behind an earlier borrower's COMMIT whose answer has not come.
    pub fn follows_unanswered_commit(&self) -> bool {
        self.connection.has_unanswered_commit()
    }

    /// Lets the current round trip finish, and sends no further one.
    pub fn stop(&mut self) {
        self.reader.replies.was_abandoned = true;
    }

    pub fn poll_run(&mut self, cx: &mut Context<'_>) -> Poll<()> {
        if self.stage != Stage::Ended {
            let outcome = ready!(self.poll_steps(cx));
            self.end(outcome);
        }
        Poll::Ready(())
    }

    /// The batch's replies. If the exchange has not ended, this closes the connection.
    pub fn finish(mut self) -> Replies {
        if self.stage != Stage::Ended {
            self.end(Err(io::Error::other("the host stopped waiting for the server")));
        }
        let mut replies = std::mem::take(&mut self.reader.replies);
        replies.rows.charge = self.reader.charge.take();
        if let Some(columns) = self.writer.requests.columns.take() {
            let size = columns.len().saturating_sub(FREE_COLUMNS) * COLUMN_SIZE;
            if replies.rows.charge.as_mut().is_some_and(|charge| !charge.add(size)) {
                replies.unread = Some(RowsDropped::TooLarge);
            }
            replies.rows.columns = columns;
        }
        replies
    }

    fn poll_steps(&mut self, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        if self.stage == Stage::New {
            // Read first: if the server has already hung up, nothing is sent, so no step is in
            // doubt.
            while self.poll_read(&mut Context::from_waker(Waker::noop()))?.is_ready() {}
            self.stage = Stage::Reading;
        }
        loop {
            let Connection { transport, state, .. } = &mut *self.connection;
            if self.stage == Stage::Writing {
                match transport.poll_write(cx, &mut state.pipeline.out) {
                    Poll::Ready(Ok(())) => self.stage = Stage::Reading,
                    // The server may have sent an error before it hung up.
                    Poll::Ready(Err(error)) => {
                        while self.poll_read(cx)?.is_ready() {}
                        return Poll::Ready(Err(error));
                    }
                    Poll::Pending => {}
                }
            }
            // Read while writing, as a server whose replies pile up stops reading.
            if self.stage == Stage::Writing || !self.connection.state.pipeline.expected.is_empty() {
                ready!(self.poll_read(cx))?;
            } else if !self.write_round_trip()? {
                return Poll::Ready(Ok(()));
            }
        }
    }

    /// Writes the next round trip into the pipeline. False if the batch is over.
    fn write_round_trip(&mut self) -> io::Result<bool> {
        let (writer, state) = (&mut self.writer, &mut self.connection.state);
        if self.reader.replies.was_abandoned && writer.next < self.steps.len() {
            writer.refusal.get_or_insert(StepFailure::Stopped);
        }
        let has_failed =
            self.reader.error.is_some() || writer.refusal.is_some() || !state.reported.is_utf8;
        if has_failed || writer.next == self.steps.len() {
            return Ok(false);
        }
        writer.write(self.steps, state)?;
        if state.pipeline.is_malformed {
            return Err(io::Error::other("a message could not be written"));
        }
        self.reader.replies.sent = writer.next;
        self.reader.end_steps(state);
        self.stage = Stage::Writing;
        Ok(true)
    }

    fn poll_read(&mut self, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        let Connection { transport, frames, state } = &mut *self.connection;
        ready!(transport.poll_read(cx, frames))?;
        while let Some(frame) = frames.next(|tag, length| self.reader.wanted(tag, length, state))? {
            match state.read_commit_reply(&frame) {
                Ok(true) => {}
                Ok(false) => self.reader.read(&frame, &mut self.writer.requests, state)?,
                Err(Breakdown::BatchSkipped) => {
                    self.reader.replies.sent = 0;
                    return Poll::Ready(Err(io::Error::other("an earlier COMMIT failed on it")));
                }
                Err(Breakdown::Lost(last_error)) => {
                    self.reader.error = last_error;
                    return Poll::Ready(Err(BadMessage.into()));
                }
            }
        }
        Poll::Ready(Ok(()))
    }

    fn end(&mut self, outcome: io::Result<()>) {
        self.stage = Stage::Ended;
        let Connection { transport, frames, state } = &mut *self.connection;
        let (Reader { replies, error, failed_at, .. }, requests) =
            (&mut self.reader, &mut self.writer.requests);
        let failed_step = replies.completions.len();
        let cached = requests.cached_steps.iter().find(|(step, _)| *step == failed_step);
        let (was_cached, failed_in_bind) =
            (cached.is_some(), *failed_at == Some(Expected::BindComplete));
        // A value that the server refused may suit the type that its parameter has now.
        if let Some((_, description)) = cached.filter(|_| failed_in_bind) {
            *description.confirmed.lock() = None;
        }
        replies.failure = match (outcome, error.take()) {
            (Err(cause), last_error) => {
                if let Some(commit) = &state.unawaited_commit {
                    commit.warn("the connection was lost");
                }
                Some(StepFailure::Lost { last_error, cause: cause.to_string() })
            }
            _ if !state.reported.is_utf8 => Some(StepFailure::Encoding),
            // A guest's function can deallocate the host's own statements too (26000).
            (_, Some(error))
                if error.may_be_stale()
                    && (was_cached || (error.code() == "26000" && failed_in_bind)) =>
            {
                Some(StepFailure::Stale(error))
            }
            (_, Some(error)) => Some(StepFailure::Error(error)),
            (_, None) => self.writer.refusal.take(),
        };
        if matches!(replies.failure, Some(StepFailure::Lost { .. } | StepFailure::Encoding)) {
            transport.socket = None;
        }
        replies.status = transport.socket.is_some().then_some(state.status);
        replies.has_changed_parsing = state.reported.have_changed;

        if matches!(replies.failure, Some(StepFailure::Stale(_)))
            || replies.unread == Some(RowsDropped::Changed)
        {
            state.catalog.forget();
            state.statements.clear();
        }
        // Forget the statements that the server may never have prepared, having skipped them.
        let undescribed = requests
            .describing
            .drain(..)
            .chain(requests.pending.take().map(|pending| pending.request));
        state.statements.dropped.extend(undescribed.filter_map(|request| request.name));
        for (_, key) in requests.commands.iter().filter(|(step, _)| *step >= failed_step) {
            state.statements.remove(key);
        }

        if std::mem::take(&mut transport.is_reading_bulk) {
            frames.shrink();
        }
        if state.pipeline.out.try_reclaim(MAX_KEPT_BUFFER_BYTES) && !state.is_copying {
            state.pipeline.out = Default::default();
            state.pipeline.expected = Default::default();
        }
    }
}

impl Connection {
    /// Whether the connection is still open, judging by what has already arrived. Never waits.
    pub(crate) fn is_usable(&mut self) -> bool {
        let cx = &mut Context::from_waker(Waker::noop());
        Exchange::new(self, &[], Allowance::none()).poll_run(cx).is_ready()
            && self.transport.socket.is_some()
    }

    /// Whether the server answers a Sync, which runs no SQL.
    pub(crate) async fn ping(&mut self) -> bool {
        let mut exchange = Exchange::new(self, &[Step::Sync], Allowance::none());
        exchange.run().await;
        exchange.finish().failure.is_none()
    }
}

impl Drop for Exchange<'_> {
    fn drop(&mut self) {
        if !matches!(self.stage, Stage::New | Stage::Ended) {
            self.connection.transport.socket = None;
        }
    }
}

impl From<BadMessage> for io::Error {
    fn from(_: BadMessage) -> Self {
        Self::other("the server sent something unexpected")
    }
}
