//! A COMMIT that its sender does not wait for, as it can have no effect.
//!
//! The COMMIT leads the connection's next batch, unless [`Connection::send_commit`] sends it alone
//! first. Either way the next exchange reads its replies, and keeps them out of that batch's
//! [`Replies`](super::Replies).

use std::future::poll_fn;
use std::sync::Arc;

use futures_util::FutureExt;
use postgres_protocol::message::{backend as tag, frontend};
use tokio::task::coop::unconstrained;

use super::connection::ProtocolState;
use super::frames::Frame;
use super::{Connection, ServerMessage, TransactionStatus};
use crate::text::start_of;

/// The comment tells this COMMIT from any other, in `pg_stat_activity` and the server's log.
pub(crate) const UNAWAITED_COMMIT: &str = "COMMIT /* unawaited */";

/// An unawaited COMMIT that the server has yet to answer in full.
pub(super) struct UnawaitedCommit {
    /// The id of the invocation whose transaction it ends, for the log.
    invocation: Arc<str>,
    pub progress: Progress,
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Progress {
    Unsent,
    /// Sent as a simple query, so its last reply is ReadyForQuery.
    SentAlone,
    /// Sent at the head of a batch, so its last reply is CommandComplete. The batch's Sync serves
    /// both, which saves the server a write.
    LeadsBatch,
}

/// Why the connection cannot go on after an unawaited COMMIT.
pub(super) enum Breakdown {
    /// The COMMIT failed, and the server runs nothing of the batch behind it.
    BatchSkipped,
    /// The connection is ending, with this error if there was one. The batch may have run.
    Lost(Option<ServerMessage>),
}

impl UnawaitedCommit {
    pub fn warn(&self, cause: &str) {
        let id = &self.invocation;
        tracing::warn!(%id, cause, "the COMMIT of a transaction that only read was not confirmed");
    }
}

impl Connection {
    /// Leaves the open transaction's COMMIT to the next batch, or to `send_commit`.
    pub(crate) fn owe_commit(&mut self, invocation: Arc<str>) {
        self.state.unawaited_commit =
            Some(UnawaitedCommit { invocation, progress: Progress::Unsent });
    }

    /// Sends a COMMIT that is owed, and never waits. The server has read all that was sent before,
    /// so a socket that has no room counts as broken.
    pub(crate) fn send_commit(&mut self) {
        let ProtocolState { unawaited_commit, pipeline, .. } = &mut self.state;
        let (Some(commit @ UnawaitedCommit { progress: Progress::Unsent, .. }), Some(_)) =
            (unawaited_commit.as_mut(), &self.transport.socket)
        else {
            return;
        };
        commit.progress = Progress::SentAlone;
        let is_encoded = frontend::query(UNAWAITED_COMMIT, &mut pipeline.out).is_ok();
        let writing = poll_fn(|cx| self.transport.poll_write(cx, &mut pipeline.out));
        if !is_encoded || !matches!(unconstrained(writing).now_or_never(), Some(Ok(()))) {
            commit.warn("it could not be sent");
            (*unawaited_commit, self.transport.socket) = (None, None);
        }
    }

    /// Whether an earlier borrower's COMMIT is, or was when the connection broke, unanswered.
    pub fn has_unanswered_commit(&self) -> bool {
        self.state.unawaited_commit.is_some()
    }
}

impl ProtocolState {
    /// Takes `frame` if it answers an unawaited COMMIT. False if the frame is the batch's.
    pub(super) fn read_commit_reply(&mut self, frame: &Frame<'_>) -> Result<bool, Breakdown> {
        let Some(commit) = &self.unawaited_commit else { return Ok(false) };
        match (frame.tag, commit.progress, frame.body) {
            (tag::PARAMETER_STATUS_TAG | tag::NOTIFICATION_RESPONSE_TAG, ..) => return Ok(false),
            (tag::NOTICE_RESPONSE_TAG, _, body) => {
                let (id, notice) = (&commit.invocation, ServerMessage::new(body));
                let said = start_of(notice.text(), 2000);
                match notice.severity() {
                    "WARNING" => tracing::warn!(%id, said, "PostgreSQL warned"),
                    _ => tracing::info!(%id, said, "PostgreSQL gave a notice"),
                }
            }
            (tag::ERROR_RESPONSE_TAG, progress, body) => {
                let error = ServerMessage::new(body);
                // A pooler's error names no routine, and proves nothing about what the server ran.
                let is_refusal = error.severity() == "ERROR" && error.routine().is_some();
                if !is_refusal || progress == Progress::Unsent {
                    return Err(Breakdown::Lost(Some(error)));
                }
                commit.warn(&format!("the server refused it, with SQLSTATE {}", error.code()));
                if progress == Progress::LeadsBatch {
                    self.unawaited_commit = None;
                    return Err(Breakdown::BatchSkipped);
                }
            }
            (tag::PARSE_COMPLETE_TAG | tag::BIND_COMPLETE_TAG, Progress::LeadsBatch, _)
            | (tag::COMMAND_COMPLETE_TAG, Progress::SentAlone, b"COMMIT\0") => {}
            (tag::COMMAND_COMPLETE_TAG, Progress::LeadsBatch, b"COMMIT\0")
            | (tag::READY_FOR_QUERY_TAG, Progress::SentAlone, b"I") => {
                (self.unawaited_commit, self.status) = (None, TransactionStatus::Idle);
            }
            // A failed transaction refuses the first step of whatever follows.
            (tag::READY_FOR_QUERY_TAG, Progress::SentAlone, b"E") => {
                self.unawaited_commit = None;
                return Err(Breakdown::BatchSkipped);
            }
            _ => return Err(Breakdown::Lost(None)),
        }
        Ok(true)
    }
}
