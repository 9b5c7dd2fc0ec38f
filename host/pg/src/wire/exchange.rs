//! One batch, from its first byte to its last reply.

use std::future::poll_fn;
use std::io;
use std::task::{Context, Poll, Waker, ready};

use super::pipeline::Expected;
use super::reader::Reader;
use super::writer::{Requests, Writer};
use super::{AsText, Connection, Replies, Step, StepFailure, Unexpected, Unread};
use crate::budget::Charge;

/// A larger buffer is not kept for the next batch.
const MAX_KEPT_BUFFER_BYTES: usize = 64 << 10;
/// The first few of a result's columns are as small as the handle that holds them.
const FREE_COLUMNS: usize = 16;
const COLUMN_SIZE: usize = 128;

/// What a batch may make the host hold, and how its rows are read.
pub struct Allowance {
    pub params: Option<Charge>,
    pub rows: Option<Charge>,
    pub as_text: AsText,
}

impl Allowance {
    pub fn none() -> Self {
        Self { params: None, rows: None, as_text: AsText::default() }
    }
}

/// Dropping it before its end closes the connection.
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
        let writer =
            Writer { next: 0, requests: Requests::default(), refusal: None, as_text, room: params };
        let mut reader = Reader::new(rows, as_text);
        reader.replies.completions.reserve_exact(steps.len());
        Self { connection, steps, writer, reader, stage: Stage::New }
    }

    /// Runs it to its end. If this future is dropped, another call goes on from there.
    pub async fn run(&mut self) {
        poll_fn(|cx| self.poll_run(cx)).await;
    }

    /// The replies so far.
    pub fn replies(&self) -> &Replies {
        &self.reader.replies
    }

    /// Sends no further round trip.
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

    /// What came of it. If it has not ended, the connection is closed.
    pub fn finish(mut self) -> Replies {
        if self.stage != Stage::Ended {
            self.end(Err(io::Error::other("the host stopped waiting for the server")));
        }
        let mut replies = std::mem::take(&mut self.reader.replies);
        replies.rows.charge = self.reader.room.take();
        if let Some(columns) = self.writer.requests.columns.take() {
            let size = columns.len().saturating_sub(FREE_COLUMNS) * COLUMN_SIZE;
            if replies.rows.charge.as_mut().is_some_and(|room| !room.add(size)) {
                replies.unread = Some(Unread::TooLarge);
            }
            replies.rows.columns = columns;
        }
        replies
    }

    fn poll_steps(&mut self, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        if self.stage == Stage::New {
            // A server that has hung up already is sent nothing, which leaves nothing in doubt.
            while self.poll_read(&mut Context::from_waker(Waker::noop()))?.is_ready() {}
            self.stage = Stage::Reading;
        }
        loop {
            let Connection { transport, backend, .. } = &mut *self.connection;
            if self.stage == Stage::Writing {
                match transport.poll_write(cx, &mut backend.pipeline.out) {
                    Poll::Ready(Ok(())) => self.stage = Stage::Reading,
                    // The server's last words may still be there to read.
                    Poll::Ready(Err(error)) => {
                        while self.poll_read(cx)?.is_ready() {}
                        return Poll::Ready(Err(error));
                    }
                    Poll::Pending => {}
                }
            }
            // It reads while it writes, as a server whose replies pile up stops reading.
            if self.stage == Stage::Writing || !self.connection.backend.pipeline.expected.is_empty()
            {
                ready!(self.poll_read(cx))?;
            } else if !self.write_round_trip()? {
                return Poll::Ready(Ok(()));
            }
        }
    }

    /// False if there is none left to write.
    fn write_round_trip(&mut self) -> io::Result<bool> {
        let (writer, backend) = (&mut self.writer, &mut self.connection.backend);
        if self.reader.replies.was_abandoned && writer.next < self.steps.len() {
            writer.refusal.get_or_insert(StepFailure::Stopped);
        }
        let has_failed =
            self.reader.error.is_some() || writer.refusal.is_some() || !backend.reported.is_utf8;
        if has_failed || writer.next == self.steps.len() {
            return Ok(false);
        }
        writer.write(self.steps, backend)?;
        if backend.pipeline.is_malformed {
            return Err(io::Error::other("a message could not be written"));
        }
        self.reader.replies.sent = writer.next;
        self.reader.end_steps(backend);
        self.stage = Stage::Writing;
        Ok(true)
    }

    fn poll_read(&mut self, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        let Connection { transport, frames, backend } = &mut *self.connection;
        ready!(transport.poll_read(cx, frames))?;
        while let Some(frame) =
            frames.next(|tag, length| self.reader.wanted(tag, length, backend))?
        {
            self.reader.read(&frame, &mut self.writer.requests, backend)?;
        }
        Poll::Ready(Ok(()))
    }

    fn end(&mut self, outcome: io::Result<()>) {
        self.stage = Stage::Ended;
        let Connection { transport, frames, backend } = &mut *self.connection;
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
                Some(StepFailure::Lost { last_error, cause: cause.to_string() })
            }
            _ if !backend.reported.is_utf8 => Some(StepFailure::Encoding),
            // A function can deallocate the host's own statements too.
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
        replies.status = transport.socket.is_some().then_some(backend.status);

        if matches!(replies.failure, Some(StepFailure::Stale(_)))
            || replies.unread == Some(Unread::Changed)
        {
            backend.catalog.forget();
            backend.statements.clear();
        }
        // The server may have skipped these.
        let undescribed = requests
            .describing
            .drain(..)
            .chain(requests.unknown.take().map(|unknown| unknown.request));
        backend.statements.dropped.extend(undescribed.filter_map(|request| request.name));
        for (_, key) in requests.commands.iter().filter(|(step, _)| *step >= failed_step) {
            backend.statements.remove(key);
        }

        if std::mem::take(&mut transport.is_flooded) {
            frames.shrink();
        }
        if backend.pipeline.out.try_reclaim(MAX_KEPT_BUFFER_BYTES) && !backend.is_copying {
            backend.pipeline.out = Default::default();
            backend.pipeline.expected = Default::default();
        }
    }
}

impl Drop for Exchange<'_> {
    fn drop(&mut self) {
        if !matches!(self.stage, Stage::New | Stage::Ended) {
            self.connection.transport.socket = None;
        }
    }
}

impl From<Unexpected> for io::Error {
    fn from(_: Unexpected) -> Self {
        Self::other("the server sent something unexpected")
    }
}
