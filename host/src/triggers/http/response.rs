//! Holds a guest's response until the commit. A long body or an event stream flows at once, and
//! only its end is held.

use std::pin::pin;
use std::time::Duration;

use bytes::{Bytes, BytesMut};
use http::header::{CONTENT_LENGTH, CONTENT_TYPE};
use http::response::Parts;
use http::{HeaderMap, Response, StatusCode};
use tokio::sync::{mpsc, oneshot};
use txhost_pg::budget::Budget;
use txhost_session::Scope;

use super::body::{BodyTail, counted};
use super::{ResponseBody, problem};
use crate::invocation::{Code, Failure};

/// A longer body starts to flow before the commit.
const MAX_HELD_BODY_BYTES: usize = 1 << 20;
/// A client that takes no chunk within `STALL_TIMEOUT` has stopped reading.
const CHUNK_BYTES: usize = 64 << 10;
const STALL_TIMEOUT: Duration = Duration::from_secs(2);

/// The way to the client, which either still waits for the head or is reading a stream.
pub(super) enum ResponseSink {
    Waiting(oneshot::Sender<Response<ResponseBody>>),
    Streaming { chunks: mpsc::Sender<Bytes>, end: oneshot::Sender<BodyTail> },
}

impl ResponseSink {
    /// Sends the client what was held back, or else the failure.
    pub fn finish(self, outcome: Result<Response<BodyTail>, Failure>, request_id: &str) {
        match (self, outcome) {
            (Self::Waiting(reply), Ok(held)) => {
                _ = reply.send(held.map(|rest| ResponseBody::whole(rest.data, rest.trailers)))
            }
            (Self::Waiting(reply), Err(failure)) => {
                _ = reply.send(problem::response(failure.code, request_id))
            }
            (Self::Streaming { end, .. }, Ok(held)) => _ = end.send(held.into_body()),
            (Self::Streaming { .. }, Err(_)) => {}
        }
    }
}

/// A response that is still arriving from the guest.
pub(super) struct ResponseWriter<'a> {
    head: Parts,
    sink: &'a mut ResponseSink,
    scope: &'a Scope,
    unread: &'a Budget,
    declared: Option<usize>,
    /// The head is the whole response, so it must never be sent before the commit.
    is_bodiless: bool,
    length: usize,
    held: BytesMut,
}

impl<'a> ResponseWriter<'a> {
    pub fn new(
        mut head: Parts,
        is_for_head: bool,
        sink: &'a mut ResponseSink,
        scope: &'a Scope,
        unread: &'a Budget,
    ) -> Result<Self, Failure> {
        if !(200..600).contains(&head.status.as_u16()) {
            return Err(guest_failed("the handler's status is not between 200 and 599"));
        }
        if head.status == StatusCode::NO_CONTENT {
            head.headers.remove(CONTENT_LENGTH);
        }
        let mut lengths = head.headers.get_all(CONTENT_LENGTH).iter();
        if lengths.next().is_some_and(|first| lengths.any(|other| other != first)) {
            return Err(guest_failed("the handler gave two Content-Lengths"));
        }
        let declared =
            head.headers.get(CONTENT_LENGTH).map(|length| length.to_str().ok()?.parse().ok());
        let declared = declared
            .map(|length| {
                length.ok_or_else(|| guest_failed("the handler's Content-Length is not a number"))
            })
            .transpose()?;
        let is_bodiless =
            is_for_head || matches!(head.status, StatusCode::NO_CONTENT | StatusCode::NOT_MODIFIED);
        let media_type =
            head.headers.get(CONTENT_TYPE).and_then(|value| value.as_bytes().get(..17));
        let is_event_stream =
            media_type.is_some_and(|start| start.eq_ignore_ascii_case(b"text/event-stream"));
        let held = BytesMut::new();
        let mut writer = Self { head, sink, scope, unread, declared, is_bodiless, length: 0, held };
        if is_event_stream && !is_bodiless && declared != Some(0) {
            writer.start_streaming();
        }
        Ok(writer)
    }

    /// HEAD and 304 may give the length of a body that they leave out.
    pub fn gives_length_of_no_body(&self) -> bool {
        self.is_bodiless && self.length == 0 && self.declared > Some(0)
    }

    pub async fn add(&mut self, data: Bytes) -> Result<(), Failure> {
        self.length += data.len();
        if self.is_bodiless {
            return Ok(());
        }
        if self.declared.is_some_and(|declared| self.length > declared) {
            return Err(wrong_length());
        }
        if self.held.is_empty() {
            self.held = data.into()
        } else {
            self.held.extend_from_slice(&data)
        }
        if self.held.len() > MAX_HELD_BODY_BYTES {
            self.start_streaming();
        }
        // With a declared length, the last byte is what tells the client that all went well.
        let flowing = self.held.len().saturating_sub(self.declared.is_some().into());
        if let ResponseSink::Streaming { chunks, .. } = &self.sink {
            // Chunks are copied, so that one unread chunk does not keep the whole buffer alive.
            for piece in self.held.split_to(flowing).chunks(CHUNK_BYTES).map(Bytes::copy_from_slice)
            {
                Box::pin(self.send(piece, chunks)).await?;
            }
            self.held = BytesMut::from(&self.held[..]);
        }
        Ok(())
    }

    async fn send(&self, piece: Bytes, chunks: &mpsc::Sender<Bytes>) -> Result<(), Failure> {
        let gone = |cause| Failure::new(Code::ClientGone, cause);
        let mut reserving = pin!(chunks.reserve());
        let permit = loop {
            match tokio::time::timeout(STALL_TIMEOUT, &mut reserving).await {
                Ok(permit) => break permit.map_err(|_| gone("the client went away"))?,
                Err(_) if self.scope.keeps_others_waiting() => {
                    return Err(gone(
                        "the client stopped reading, while others waited for its database connection",
                    ));
                }
                Err(_) => {}
            }
        };
        let piece = loop {
            match counted(&piece, self.unread) {
                Some(piece) => break piece,
                None => tokio::time::sleep(Duration::from_millis(20)).await,
            }
        };
        permit.send(piece);
        Ok(())
    }

    /// Ends the body, and returns what is held back until the commit.
    pub fn end(self, trailers: Option<HeaderMap>) -> Result<Response<BodyTail>, Failure> {
        let is_left_out = self.is_bodiless && self.length == 0;
        if !is_left_out && self.declared.is_some_and(|declared| self.length < declared) {
            return Err(wrong_length());
        }
        Ok(Response::from_parts(self.head, BodyTail { data: self.held.freeze(), trailers }))
    }

    fn start_streaming(&mut self) {
        if matches!(self.sink, ResponseSink::Waiting(_)) {
            self.scope.start_flowing();
            let (body, chunks, end) = ResponseBody::streamed();
            if let ResponseSink::Waiting(reply) =
                std::mem::replace(self.sink, ResponseSink::Streaming { chunks, end })
            {
                let _ = reply.send(Response::from_parts(self.head.clone(), body));
            }
        }
    }
}

fn wrong_length() -> Failure {
    guest_failed("the handler's body is not as long as its Content-Length")
}

pub(super) fn guest_failed(cause: &str) -> Failure {
    Failure::new(Code::GuestFailed, cause)
}
