//! Matches each of the server's messages to the reply that is owed next.

use std::collections::HashMap;
use std::time::Instant;

use postgres_protocol::message::backend as tag;

use super::cache::PreparedStatement;
use super::codec::decode_cell;
use super::connection::ProtocolState;
use super::description::RawDescription;
use super::frames::{BadMessage, Frame, cells, take_text};
use super::pipeline::{Destination, Expected};
use super::types::TypeRow;
use super::writer::{PendingDescription, Requests};
use super::{AsText, Replies, RowsDropped, ServerMessage, TransactionStatus};
use crate::budget::Charge;

/// The most that is kept of any message but a result's row. A longer error or notice is cut short.
const MAX_BUFFERED_BYTES: usize = 1 << 20;
const MAX_NOTICE_BYTES: usize = 256 << 10;

/// Collects one batch's replies.
pub(super) struct Reader {
    pub replies: Replies,
    /// The batch's first error, after which the server skips the other steps or hangs up.
    pub error: Option<ServerMessage>,
    /// The reply that was expected when `error` came.
    pub failed_at: Option<Expected>,
    pub charge: Option<Charge>,
    as_text: AsText,
    raw: RawDescription,
    notice_bytes: usize,
}

impl Reader {
    pub fn new(charge: Option<Charge>, as_text: AsText) -> Self {
        let (replies, raw) = (Replies::default(), RawDescription::default());
        Self { replies, error: None, failed_at: None, charge, as_text, raw, notice_bytes: 0 }
    }

    /// How many bytes of a message to buffer. A row that will be dropped needs none.
    pub fn wanted(&self, tag: u8, length: usize, state: &ProtocolState) -> usize {
        let fits = || self.charge.as_ref().is_some_and(|charge| length <= charge.remaining());
        match (tag, state.pipeline.expected.front()) {
            (tag::DATA_ROW_TAG, Some(Expected::Rows(Destination::Result)))
                if self.replies.unread.is_none() && fits() =>
            {
                length
            }
            (
                tag::DATA_ROW_TAG,
                Some(Expected::Rows(Destination::Result | Destination::Discard)),
            ) => 0,
            _ => MAX_BUFFERED_BYTES,
        }
    }

    pub fn read(
        &mut self,
        frame: &Frame<'_>,
        requests: &mut Requests,
        state: &mut ProtocolState,
    ) -> Result<(), BadMessage> {
        let mut body = frame.body;
        match (frame.tag, state.pipeline.expected.front().copied()) {
            (tag::DATA_ROW_TAG, Some(Expected::Rows(destination))) => {
                return self.row(frame, destination, requests);
            }
            (tag::NOTICE_RESPONSE_TAG, _) => {
                self.notice(ServerMessage::new(body));
                return Ok(());
            }
            (tag::PARAMETER_STATUS_TAG, _) => return state.reported.read(body),
            (tag::NOTIFICATION_RESPONSE_TAG, _) => return Ok(()),
            (tag::ERROR_RESPONSE_TAG, _) => return self.fail(ServerMessage::new(body), state),
            (tag::PARSE_COMPLETE_TAG, Some(Expected::ParseComplete))
            | (tag::BIND_COMPLETE_TAG, Some(Expected::BindComplete))
            | (tag::CLOSE_COMPLETE_TAG, Some(Expected::CloseComplete))
            | (tag::EMPTY_QUERY_RESPONSE_TAG, Some(Expected::Rows(_))) => {}
            (tag::PARAMETER_DESCRIPTION_TAG, Some(Expected::ParameterDescription)) => {
                self.raw.read_params(body)?
            }
            (
                tag::ROW_DESCRIPTION_TAG | tag::NO_DATA_TAG,
                Some(expected @ (Expected::StatementColumns | Expected::PortalColumns)),
            ) => {
                let mut raw = std::mem::take(&mut self.raw);
                if frame.tag == tag::ROW_DESCRIPTION_TAG {
                    raw.read_columns(body)?;
                }
                match expected {
                    Expected::StatementColumns => described(raw, requests, state)?,
                    _ => self.check_portal(&raw, requests, state),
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
            (tag::COPY_IN_RESPONSE_TAG, Some(Expected::CopyInResponse)) => state.is_copying = true,
            (tag::READY_FOR_QUERY_TAG, Some(Expected::ReadyForQuery)) => {
                state.is_copying = false;
                state.status = match body {
                    b"I" => TransactionStatus::Idle,
                    b"T" => TransactionStatus::InTransaction,
                    b"E" => TransactionStatus::Failed,
                    _ => return Err(BadMessage),
                };
                state.reported.have_changed &= state.status != TransactionStatus::Idle;
            }
            _ => return Err(BadMessage),
        }
        state.pipeline.expected.pop_front();
        self.end_steps(state);
        Ok(())
    }

    /// Completes the steps that are owed nothing more.
    pub fn end_steps(&mut self, state: &mut ProtocolState) {
        while state.pipeline.expected.pop_front_if(|next| *next == Expected::EndOfStep).is_some() {
            let mut completion = std::mem::take(&mut self.replies.unfinished);
            completion.at = Some(Instant::now());
            self.replies.completions.push(completion);
        }
    }

    fn fail(&mut self, error: ServerMessage, state: &mut ProtocolState) -> Result<(), BadMessage> {
        let expected = &mut state.pipeline.expected;
        let is_nonfatal = error.severity() == "ERROR" && (!expected.is_empty() || state.is_copying);
        // Keep the first error: the server skipped the rest, whatever ends the connection later.
        if self.error.is_none() {
            (self.error, self.failed_at) = (Some(error), expected.front().copied());
        }
        expected.clear();
        expected.push_back(Expected::ReadyForQuery);
        if is_nonfatal { Ok(()) } else { Err(BadMessage) }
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

    /// Takes the result's columns from the portal, as a schema change can make the cached ones
    /// wrong.
    fn check_portal(
        &mut self,
        raw: &RawDescription,
        requests: &mut Requests,
        state: &ProtocolState,
    ) {
        if requests.columns.as_ref().is_some_and(|columns| raw.has_columns(columns)) {
            return;
        }
        let columns = raw.columns(&state.catalog.entries().types);
        match columns.filter(|columns| {
            self.replies.rows.count == 0 && raw.has_formats_for(columns, self.as_text)
        }) {
            Some(columns) => requests.columns = Some(columns),
            None => self.drop_rows(RowsDropped::Changed),
        }
    }

    fn drop_rows(&mut self, why: RowsDropped) {
        self.replies.unread.get_or_insert(why);
        (self.replies.rows.cells, self.charge) = (Vec::new(), None);
    }

    fn row(
        &mut self,
        frame: &Frame<'_>,
        destination: Destination,
        requests: &mut Requests,
    ) -> Result<(), BadMessage> {
        match (destination, &mut requests.pending) {
            (Destination::Discard, _) => {}
            (Destination::Result, _) if !frame.is_whole => self.drop_rows(RowsDropped::TooLarge),
            (Destination::Result, _) => self.keep_row(frame.body, requests)?,
            (Destination::Cell, _) => {
                self.replies.unfinished.cell =
                    texts(frame.body)?.first().map(|&cell| cell.to_owned())
            }
            (Destination::Types, Some(pending)) if pending.types.len() < 1 << 16 => {
                pending.types.extend([TypeRow::read(&texts(frame.body)?)?])
            }
            (Destination::MoneyScale, Some(pending)) => {
                pending.money_scale = texts(frame.body)?.concat().parse().ok()
            }
            _ => return Err(BadMessage),
        }
        Ok(())
    }

    fn keep_row(&mut self, body: &[u8], requests: &Requests) -> Result<(), BadMessage> {
        let (cells, rows) = (cells(body)?, &mut self.replies.rows);
        let columns = requests.columns.as_deref().filter(|columns| columns.len() == cells.len());
        for (cell, column) in cells.zip(columns.ok_or(BadMessage)?) {
            let (cell, as_text) = (cell?, self.as_text);
            let decode = |charge| decode_cell(cell, &column.ty, as_text, charge);
            let Some(value) = self.charge.as_mut().and_then(decode) else {
                self.drop_rows(RowsDropped::TooLarge);
                return Ok(());
            };
            rows.cells.push(value);
        }
        rows.count += 1;
        Ok(())
    }
}

fn texts(body: &[u8]) -> Result<Vec<&str>, BadMessage> {
    cells(body)?
        .map(|cell| str::from_utf8(cell?.unwrap_or_default()).map_err(|_| BadMessage))
        .collect()
}

fn described(
    raw: RawDescription,
    requests: &mut Requests,
    state: &mut ProtocolState,
) -> Result<(), BadMessage> {
    let request = requests.describing.pop_front().ok_or(BadMessage)?;
    if request.is_awaited {
        let (types, money_scale) = (HashMap::new(), None);
        requests.pending =
            Some(PendingDescription { request, raw, types, money_scale, look_ups: 0 });
        return Ok(());
    }
    let ProtocolState { catalog, statements, .. } = state;
    // A statement with unknown types is left out of the cache, and its next run looks them up.
    let description = catalog.confirm(&mut catalog.entries(), request.key.as_ref(), &raw, None);
    match (request.key, request.name) {
        (Some(key), Some(name)) if description.is_some() => {
            statements.insert(key, PreparedStatement { name, description })
        }
        (_, name) => statements.dropped.extend(name),
    }
    Ok(())
}
