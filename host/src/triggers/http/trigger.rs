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
use super::body::{Rest, counted};
use super::idempotency::Keyed;
use super::response::{Client, Outgoing, guest_failed};
use crate::invocation::{Code, Failure, Handled, Trigger, Verdict};
use crate::runtime::{Guest, Part, TIME_SLICE, WholeResponse};

pub(super) struct HttpTrigger {
    request: Request<Bytes>,
    pub client: Client,
    key: Option<Keyed>,
    unread: Budget,
}

impl HttpTrigger {
    pub fn new(
        request: Request<Bytes>,
        key: Option<Keyed>,
        reply: oneshot::Sender<Response<ResponseBody>>,
        unread: Budget,
    ) -> Self {
        Self { request, key, unread, client: Client::Waiting(reply) }
    }

    /// Comes before the commit, so that nothing is written for a response that the host cannot hold.
    fn make_room(&self, mut response: Response<Rest>) -> Result<Response<Rest>, Failure> {
        let full = || {
            Failure::new(
                Code::Overloaded,
                "responses that their clients have not read fill max_buffered",
            )
        };
        response.body_mut().data = counted(&response.body().data, &self.unread).ok_or_else(full)?;
        Ok(response)
    }

    async fn call_whole(&mut self, guest: &mut Guest) -> Result<Response<Rest>, Failure> {
        let WholeResponse { response, goes_on } =
            guest.handle_whole(&self.request).await.map_err(|trap| Failure::trap(&trap))?;
        let ((head, start), scope) = (response.into_parts(), guest.context().scope().clone());
        let mut outgoing = Outgoing::new(
            head,
            self.request.method() == Method::HEAD,
            &mut self.client,
            &scope,
            &self.unread,
        )?;
        outgoing.add(start).await?;
        if !goes_on {
            return outgoing.end(None);
        }
        let mut slice = Instant::now();
        loop {
            // Neither a short call nor a part that is held need wait, which would hide the deadline.
            if slice.elapsed() > TIME_SLICE {
                tokio::task::yield_now().await;
                slice = Instant::now();
            }
            match Box::pin(guest.next_part()).await.map_err(|trap| Failure::trap(&trap))? {
                Part::Data(data) => outgoing.add(data).await?,
                Part::End(trailers) => {
                    return outgoing.end(Some(trailers).filter(|trailers| !trailers.is_empty()));
                }
            }
        }
    }

    async fn call_wasi(&mut self, guest: &mut Guest) -> Result<Response<Rest>, Failure> {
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
            let mut outgoing = Outgoing::new(
                head,
                self.request.method() == Method::HEAD,
                &mut self.client,
                &scope,
                &self.unread,
            )?;
            let mut trailers = None;
            while let Some(frame) = body.frame().await {
                match frame.map(http_body::Frame::into_data) {
                    Ok(Ok(data)) => outgoing.add(data).await?,
                    Ok(Err(frame)) => trailers = frame.into_trailers().ok(),
                    // wasi:http cannot tell that from an abandoned body.
                    Err(_) if outgoing.gives_length_of_no_body() => break,
                    Err(_) => return Err(guest_failed("the handler abandoned its response body")),
                }
            }
            outgoing.end(trailers)
        };
        Ok(try_join(running, receiving).await?.1)
    }
}

impl Trigger for HttpTrigger {
    type Output = Response<Rest>;

    async fn call(&mut self, guest: &mut Guest) -> Result<Handled<Self::Output>, Failure> {
        if let Some(key) = &self.key
            && let Some(output) = Box::pin(key.claim(guest.context())).await?
        {
            return Ok(Handled {
                output: self.make_room(output)?,
                verdict: Verdict::Repeat,
                record: None,
            });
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
        let is_whole = matches!(self.client, Client::Waiting(_));
        let key = self.key.as_ref().filter(|_| verdict == Verdict::Success);
        let record = key.map(|key| key.record(is_whole.then_some(&output)));
        Ok(Handled { output, verdict, record })
    }
}
