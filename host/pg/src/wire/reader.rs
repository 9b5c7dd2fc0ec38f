//! Matches each of the server's messages to the reply that is owed next.

use std::collections::HashMap;
use std::time::Instant;

use postgres_protocol::message::backend as tag;

use super::cache::Prepared;
use super::codec::decode_cell;
use super::connection::Backend;
use super::description::Shape;
use super::frames::{Frame, cells};
use super::pipeline::{Destination, Expected};
use super::types::TypeRow;
use super::writer::{Requests, Unknown};
use super::{AsText, Replies, ServerMessage, Status, Unexpected, Unread, take_text};
use crate::budget::Charge;

/// Of anything but a result's row. An error or a notice that is longer is cut short.
const MAX_MESSAGE_BYTES: usize = 1 << 20;
const MAX_NOTICE_BYTES: usize = 256 << 10;

pub(super) struct Reader {
    pub replies: Replies,
    /// The error that the server has skipped the other steps for, or is about to hang up with.
    pub error: Option<ServerMessage>,
    /// The replies that were owed when it came began with this one.
    pub failed_at: Option<Expected>,
    pub room: Option<Charge>,
    as_text: AsText,
    shape: Shape,
    notice_bytes: usize,
}

impl Reader {
    pub fn new(room: Option<Charge>, as_text: AsText) -> Self {
        let (replies, shape) = (Replies::default(), Shape::default());
        Self { replies, error: None, failed_at: None, room, as_text, shape, notice_bytes: 0 }
    }

    /// How much of a message is worth holding.
    pub fn wanted(&self, tag: u8, length: usize, backend: &Backend) -> usize {
        let fits = || self.room.as_ref().is_some_and(|room| length <= room.room());
        match (tag, backend.pipeline.expected.front()) {
            (tag::DATA_ROW_TAG, Some(Expected::Rows(Destination::Result)))
                if self.replies.unread.is_none() && fits() =>
            {
                length
            }
            (
                tag::DATA_ROW_TAG,
                Some(Expected::Rows(Destination::Result | Destination::Nowhere)),
            ) => 0,
            _ => MAX_MESSAGE_BYTES,
        }
    }

    pub fn read(
        &mut self,
        frame: &Frame<'_>,
        requests: &mut Requests,
        backend: &mut Backend,
    ) -> Result<(), Unexpected> {
        let mut body = frame.body;
        match (frame.tag, backend.pipeline.expected.front().copied()) {
            (tag::DATA_ROW_TAG, Some(Expected::Rows(destination))) => {
                return self.row(frame, destination, requests);
            }
            (tag::NOTICE_RESPONSE_TAG, _) => {
                self.notice(ServerMessage::new(body));
                return Ok(());
            }
            (tag::PARAMETER_STATUS_TAG, _) => return backend.reported.read(body),
            (tag::NOTIFICATION_RESPONSE_TAG, _) => return Ok(()),
            (tag::ERROR_RESPONSE_TAG, _) => return self.fail(ServerMessage::new(body), backend),
            (tag::PARSE_COMPLETE_TAG, Some(Expected::ParseComplete))
            | (tag::BIND_COMPLETE_TAG, Some(Expected::BindComplete))
            | (tag::CLOSE_COMPLETE_TAG, Some(Expected::CloseComplete))
            | (tag::EMPTY_QUERY_RESPONSE_TAG, Some(Expected::Rows(_))) => {}
            (tag::PARAMETER_DESCRIPTION_TAG, Some(Expected::ParameterDescription)) => {
                self.shape.read_params(body)?
            }
            (
                tag::ROW_DESCRIPTION_TAG | tag::NO_DATA_TAG,
                Some(expected @ (Expected::StatementColumns | Expected::PortalColumns)),
            ) => {
                let mut shape = std::mem::take(&mut self.shape);
                if frame.tag == tag::ROW_DESCRIPTION_TAG {
                    shape.read_columns(body)?;
                }
                match expected {
                    Expected::StatementColumns => described(shape, requests, backend)?,
                    _ => self.portal_described(&shape, requests, backend),
                }
            }
            (tag::COMMAND_COMPLETE_TAG, Some(Expected::Rows(destination))) => {
                if !matches!(destination, Destination::Types | Destination::MoneyScale) {
                    self.replies.unfinished.add(&take_text(&mut body)?);
                }
                if destination == Destination::Result {
                    self.replies.rows.affected = self.replies.unfinished.affected.unwrap_or(0);
                }
            }
            (tag::COPY_IN_RESPONSE_TAG, Some(Expected::CopyInResponse)) => {
                backend.is_copying = true
            }
            (tag::READY_FOR_QUERY_TAG, Some(Expected::ReadyForQuery)) => {
                backend.is_copying = false;
                backend.status = match body {
                    b"I" => Status::Idle,
                    b"T" => Status::InTransaction,
                    b"E" => Status::Failed,
                    _ => return Err(Unexpected),
                };
            }
            _ => return Err(Unexpected),
        }
        backend.pipeline.expected.pop_front();
        self.end_steps(backend);
        Ok(())
    }

    /// Completes the steps that are owed nothing more.
    pub fn end_steps(&mut self, backend: &mut Backend) {
        while backend.pipeline.expected.pop_front_if(|next| *next == Expected::EndOfStep).is_some()
        {
            let mut completion = std::mem::take(&mut self.replies.unfinished);
            completion.at = Some(Instant::now());
            self.replies.completions.push(completion);
        }
    }

    fn fail(&mut self, error: ServerMessage, backend: &mut Backend) -> Result<(), Unexpected> {
        let expected = &mut backend.pipeline.expected;
        let goes_on = error.severity() == "ERROR" && (!expected.is_empty() || backend.is_copying);
        // After a first error the server has skipped what was left, whatever ends the connection.
        if self.error.is_none() {
            (self.error, self.failed_at) = (Some(error), expected.front().copied());
        }
        expected.clear();
        expected.push_back(Expected::ReadyForQuery);
        if goes_on { Ok(()) } else { Err(Unexpected) }
    }

    fn notice(&mut self, notice: ServerMessage) {
        self.replies.unreplicated |= notice.routine() == Some("SyncRepWaitForLSN");
        if self.notice_bytes + notice.size() > MAX_NOTICE_BYTES {
            self.replies.notices_dropped += 1;
        } else {
            self.notice_bytes += notice.size();
            self.replies.notices.push((self.replies.completions.len(), notice));
        }
    }

    /// The rows follow what the portal says, which a schema change can make differ from the cache.
    fn portal_described(&mut self, shape: &Shape, requests: &mut Requests, backend: &Backend) {
        if requests.columns.as_ref().is_some_and(|columns| shape.has_columns(columns)) {
            return;
        }
        let columns = shape.columns(&backend.catalog.entries().types);
        match columns.filter(|columns| {
            self.replies.rows.count == 0 && shape.has_formats_for(columns, self.as_text)
        }) {
            Some(columns) => requests.columns = Some(columns),
            None => self.drop_rows(Unread::Changed),
        }
    }

    fn drop_rows(&mut self, why: Unread) {
        self.replies.unread.get_or_insert(why);
        (self.replies.rows.cells, self.room) = (Vec::new(), None);
    }

    fn row(
        &mut self,
        frame: &Frame<'_>,
        destination: Destination,
        requests: &mut Requests,
    ) -> Result<(), Unexpected> {
        match (destination, &mut requests.unknown) {
            (Destination::Nowhere, _) => {}
            (Destination::Result, _) if !frame.is_whole => self.drop_rows(Unread::TooLarge),
            (Destination::Result, _) => self.keep_row(frame.body, requests)?,
            (Destination::Cell, _) => {
                self.replies.unfinished.cell =
                    texts(frame.body)?.first().map(|&cell| cell.to_owned())
            }
            (Destination::Types, Some(unknown)) if unknown.types.len() < 1 << 16 => {
                unknown.types.extend([TypeRow::read(&texts(frame.body)?)?])
            }
            (Destination::MoneyScale, Some(unknown)) => {
                unknown.money_scale = texts(frame.body)?.concat().parse().ok()
            }
            _ => return Err(Unexpected),
        }
        Ok(())
    }

    fn keep_row(&mut self, body: &[u8], requests: &Requests) -> Result<(), Unexpected> {
        let (cells, rows) = (cells(body)?, &mut self.replies.rows);
        let columns = requests.columns.as_deref().filter(|columns| columns.len() == cells.len());
        for (cell, column) in cells.zip(columns.ok_or(Unexpected)?) {
            let (cell, as_text) = (cell?, self.as_text);
            let Some(value) =
                self.room.as_mut().and_then(|room| decode_cell(cell, &column.ty, as_text, room))
            else {
                self.drop_rows(Unread::TooLarge);
                return Ok(());
            };
            rows.cells.push(value);
        }
        rows.count += 1;
        Ok(())
    }
}

fn texts(body: &[u8]) -> Result<Vec<&str>, Unexpected> {
    cells(body)?
        .map(|cell| str::from_utf8(cell?.unwrap_or_default()).map_err(|_| Unexpected))
        .collect()
}

fn described(
    shape: Shape,
    requests: &mut Requests,
    backend: &mut Backend,
) -> Result<(), Unexpected> {
    let request = requests.describing.pop_front().ok_or(Unexpected)?;
    if request.is_awaited {
        requests.unknown =
            Some(Unknown { request, shape, types: HashMap::new(), money_scale: None, look_ups: 0 });
        return Ok(());
    }
    let Backend { catalog, statements, .. } = backend;
    // If it has new types, it is left out of the cache, and its next run looks them up.
    let description = catalog.confirm(&mut catalog.entries(), request.key.as_ref(), &shape, None);
    match (request.key, request.name) {
        (Some(key), Some(name)) if description.is_some() => {
            statements.insert(key, Prepared { name, description })
        }
        (_, name) => statements.dropped.extend(name),
    }
    Ok(())
}
