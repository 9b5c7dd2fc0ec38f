//! Calls the guest with a request, by whichever export it has.

use std::time::Instant;

use bytes::Bytes;
use futures_util::TryFutureExt;
use futures_util::future::try_join;
use http::{Method, Request, Response};
use http_body_util::BodyExt;
use tokio::sync::oneshot;
use txhost_pg::budget::Budget;

use super::ResponseBody;
use super::body::{BodyTail, counted};
use super::idempotency::IdempotencyKey;
use super::response::{ResponseSink, ResponseWriter, guest_failed};
use crate::invocation::{Code, Failure, Handled, Trigger, Verdict};
use crate::runtime::{Guest, Part, TIME_SLICE, WholeResponse};

/// One request, kept whole so that a replay can hand it to the guest again.
pub(super) struct HttpTrigger {
    request: Request<Bytes>,
    pub sink: ResponseSink,
    key: Option<IdempotencyKey>,
    unread: Budget,
}

impl HttpTrigger {
    pub fn new(
        request: Request<Bytes>,
        key: Option<IdempotencyKey>,
        reply: oneshot::Sender<Response<ResponseBody>>,
        unread: Budget,
    ) -> Self {
        Self { request, key, unread, sink: ResponseSink::Waiting(reply) }
    }

    /// Charges the response to the budget before the commit, so that nothing is committed for a
    /// response that the host cannot hold.
    fn make_room(&self, mut response: Response<BodyTail>) -> Result<Response<BodyTail>, Failure> {
        let cause = "responses that their clients have not read fill max_buffered";
        let full = || Failure::new(Code::Overloaded, cause);
        response.body_mut().data = counted(&response.body().data, &self.unread).ok_or_else(full)?;
        Ok(response)
    }

    async fn call_whole(&mut self, guest: &mut Guest) -> Result<Response<BodyTail>, Failure> {
        let WholeResponse { response, goes_on } =
            guest.handle_whole(&self.request).await.map_err(|trap| Failure::trap(&trap))?;
        let ((head, start), scope) = (response.into_parts(), guest.context().scope().clone());
        let is_head = self.request.method() == Method::HEAD;
        let mut writer = ResponseWriter::new(head, is_head, &mut self.sink, &scope, &self.unread)?;
        writer.add(start).await?;
        if !goes_on {
            return writer.end(None);
        }
        let mut slice = Instant::now();
        loop {
            // Short calls with buffered parts never yield, so the deadline would go unnoticed.
            if slice.elapsed() > TIME_SLICE {
                tokio::task::yield_now().await;
                slice = Instant::now();
            }
            match Box::pin(guest.next_part()).await.map_err(|trap| Failure::trap(&trap))? {
                Part::Data(data) => writer.add(data).await?,
                Part::End(trailers) => {
                    return writer.end(Some(trailers).filter(|trailers| !trailers.is_empty()));
                }
            }
        }
    }

    async fn call_wasi(&mut self, guest: &mut Guest) -> Result<Response<BodyTail>, Failure> {
        let scope = guest.context().scope().clone();
        let (sender, response) = oneshot::channel();
        let running =
            guest.handle_wasi(self.request.clone(), sender).map_err(|trap| Failure::trap(&trap));
        let receiving = async {
            let (head, mut body) = match response.await {
                Ok(Ok(response)) => response.into_parts(),
                Ok(Err(code)) => {
                    return Err(guest_failed(&format!(
                        "the handler answered with the error {code:.200}"
                    )));
                }
                Err(_) => return Err(guest_failed("the handler gave no response")),
            };
            let is_head = self.request.method() == Method::HEAD;
            let mut writer =
                ResponseWriter::new(head, is_head, &mut self.sink, &scope, &self.unread)?;
            let mut trailers = None;
            while let Some(frame) = body.frame().await {
                match frame.map(http_body::Frame::into_data) {
                    Ok(Ok(data)) => writer.add(data).await?,
                    Ok(Err(frame)) => trailers = frame.into_trailers().ok(),
                    // wasi:http reports a body that HEAD or 304 leaves out as an abandoned body.
                    Err(_) if writer.gives_length_of_no_body() => break,
                    Err(_) => return Err(guest_failed("the handler abandoned its response body")),
                }
            }
            writer.end(trailers)
        };
        Ok(try_join(running, receiving).await?.1)
    }
}

impl Trigger for HttpTrigger {
    type Output = Response<BodyTail>;

    async fn call(&mut self, guest: &mut Guest) -> Result<Handled<Self::Output>, Failure> {
        if let Some(key) = &self.key
            && let Some(output) = Box::pin(key.claim(guest.context())).await?
        {
            let output = self.make_room(output)?;
            return Ok(Handled { output, verdict: Verdict::Repeat, record: None });
        }
        let output = if guest.takes_whole_requests() {
            self.call_whole(guest).await
        } else {
            Box::pin(self.call_wasi(guest)).await
        }?;
        let output = self.make_room(output)?;
        let verdict = match output.status().as_u16() {
            ..400 => Verdict::Success,
            400..500 => Verdict::Refusal,
            _ => Verdict::Fault,
        };
        let is_whole = matches!(self.sink, ResponseSink::Waiting(_));
        let key = self.key.as_ref().filter(|_| verdict == Verdict::Success);
        let record = key.map(|key| key.record(is_whole.then_some(&output)));
        Ok(Handled { output, verdict, record })
    }
}
