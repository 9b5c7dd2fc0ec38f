//! Calls the guest with a request, and holds its response until the status is known to be true.

use bytes::{Bytes, BytesMut};
use futures_util::TryFutureExt;
use futures_util::future::try_join;
use http::header::{CONTENT_LENGTH, CONTENT_TYPE};
use http::response::Parts;
use http::{Method, Request, Response, StatusCode};
use http_body_util::BodyExt;
use tokio::sync::{mpsc, oneshot};
use wasmtime_wasi_http::WasiBody;

use super::body::Rest;
use super::idempotency::Keyed;
use super::{ResponseBody, problem};
use crate::invocation::{Code, Failure, Handled, Trigger, Verdict};
use crate::runtime::Guest;
use crate::session::{Escape, Scope};

/// A longer body starts to flow before the commit.
const LONGEST_HELD_BODY: usize = 1 << 20;

pub(super) struct Exchange {
    request: Request<Bytes>,
    client: Client,
    key: Option<Keyed>,
}

enum Client {
    Waiting(oneshot::Sender<Response<ResponseBody>>),
    Streaming { chunks: mpsc::Sender<Bytes>, end: oneshot::Sender<Rest> },
}

impl Exchange {
    pub fn new(
        request: Request<Bytes>,
        key: Option<Keyed>,
        reply: oneshot::Sender<Response<ResponseBody>>,
    ) -> Self {
        Self { request, key, client: Client::Waiting(reply) }
    }

    /// Gives the client what was held back, or the failure in its place.
    pub fn finish(self, outcome: Result<Response<Rest>, Failure>, request_id: &str) {
        match (self.client, outcome) {
            (Client::Waiting(reply), Ok(held)) => {
                _ = reply.send(held.map(|rest| ResponseBody::whole(rest.data, rest.trailers)))
            }
            (Client::Waiting(reply), Err(failure)) => {
                _ = reply.send(problem::response(failure.code, request_id))
            }
            (Client::Streaming { end, .. }, Ok(held)) => _ = end.send(held.into_body()),
            (Client::Streaming { .. }, Err(_)) => {}
        }
    }

    async fn receive(
        &mut self,
        response: Response<WasiBody>,
        scope: &Scope,
    ) -> Result<Handled<Response<Rest>>, Failure> {
        let (head, mut body) = response.into_parts();
        if !(200..600).contains(&head.status.as_u16()) {
            return Err(guest_failed("the handler's status is not between 200 and 599"));
        }
        let declared = head
            .headers
            .get(CONTENT_LENGTH)
            .and_then(|length| length.to_str().ok()?.parse::<usize>().ok());
        // Here the head is the whole response, so it can never go early.
        let bodiless = self.request.method() == Method::HEAD
            || matches!(head.status, StatusCode::NO_CONTENT | StatusCode::NOT_MODIFIED)
            || declared == Some(0);
        let media_type =
            head.headers.get(CONTENT_TYPE).and_then(|value| value.as_bytes().get(..17));
        if !bodiless
            && media_type.is_some_and(|start| start.eq_ignore_ascii_case(b"text/event-stream"))
        {
            self.start_streaming(&head, scope);
        }
        let (mut held, mut trailers, mut length) = (BytesMut::new(), None, 0);
        while let Some(frame) = body.frame().await {
            let frame = match frame {
                Ok(frame) => frame,
                // HEAD and 304 may give the length of a body that they leave out, which wasi:http
                // cannot tell from an abandoned one.
                Err(_) if bodiless && length == 0 && declared > Some(0) => break,
                Err(_) => return Err(guest_failed("the handler abandoned its response body")),
            };
            match frame.into_data() {
                Ok(data) => {
                    length += data.len();
                    if !bodiless {
                        held.extend_from_slice(&data);
                    }
                }
                Err(frame) => trailers = frame.into_trailers().ok(),
            }
            if held.len() > LONGEST_HELD_BODY {
                self.start_streaming(&head, scope);
            }
            // With a declared length, the last byte is what tells the client that all went well.
            let flowing = held.len().saturating_sub(declared.is_some().into());
            if let (Client::Streaming { chunks, .. }, 1..) = (&self.client, flowing) {
                let sent = chunks.send(held.split_to(flowing).freeze()).await;
                sent.map_err(|_| Failure::new(Code::ClientGone, "the client went away"))?;
            }
        }
        if !bodiless && declared.is_some_and(|declared| declared != length) {
            return Err(guest_failed("the handler's body is not as long as its Content-Length"));
        }
        let verdict = match head.status.as_u16() {
            ..400 => Verdict::Success,
            400..500 => Verdict::Refusal,
            _ => Verdict::Fault,
        };
        let output = Response::from_parts(head, Rest { data: held.freeze(), trailers });
        let is_whole = matches!(self.client, Client::Waiting(_));
        let key = self.key.as_ref().filter(|_| verdict == Verdict::Success);
        let record = key.map(|key| key.record(is_whole.then_some(&output)));
        Ok(Handled { output, verdict, record })
    }

    fn start_streaming(&mut self, head: &Parts, scope: &Scope) {
        if matches!(self.client, Client::Waiting(_)) {
            scope.effects.escaped(Escape::ResponseByte);
            let (body, chunks, end) = ResponseBody::streamed();
            if let Client::Waiting(reply) =
                std::mem::replace(&mut self.client, Client::Streaming { chunks, end })
            {
                let _ = reply.send(Response::from_parts(head.clone(), body));
            }
        }
    }
}

impl Trigger for Exchange {
    type Output = Response<Rest>;

    async fn call(&mut self, guest: &mut Guest) -> Result<Handled<Self::Output>, Failure> {
        if let Some(key) = &self.key
            && let Some(output) = Box::pin(key.claim(guest.context())).await?
        {
            return Ok(Handled { output, verdict: Verdict::Repeat, record: None });
        }
        let scope = guest.context().scope().clone();
        let (sender, response) = oneshot::channel();
        let running =
            guest.handle_http(self.request.clone(), sender).map_err(|trap| Failure::trap(&trap));
        let receiving = async {
            match response.await {
                Ok(Ok(response)) => self.receive(response, &scope).await,
                Ok(Err(code)) => {
                    Err(guest_failed(&format!("the handler answered with the error {code:.200}")))
                }
                Err(_) => Err(guest_failed("the handler gave no response")),
            }
        };
        Ok(try_join(running, receiving).await?.1)
    }
}

fn guest_failed(cause: &str) -> Failure {
    Failure::new(Code::GuestFailed, cause)
}
