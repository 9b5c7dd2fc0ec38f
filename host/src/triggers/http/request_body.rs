//! Lets an error response reach an HTTP/2 client that is still uploading. Resetting the stream is
//! legal, but many clients then drop the response.

use std::pin::Pin;
use std::task::{Context, Poll, ready};

use http_body::{Body, Frame, SizeHint};
use http_body_util::BodyExt;
use hyper::body::Incoming;
use tokio::runtime::Handle;
use tokio::time::timeout;

use super::socket::{LINGER_SILENCE, MAX_LINGER_TIME};

/// A request's body. Under HTTP/2, dropping it reads and discards the remainder.
pub(crate) struct RequestBody {
    rest: Option<Incoming>,
    lingers: bool,
}

impl RequestBody {
    pub(super) fn new(body: Incoming, lingers: bool) -> Self {
        Self { rest: Some(body), lingers }
    }
}

impl Body for RequestBody {
    type Data = bytes::Bytes;
    type Error = hyper::Error;

    fn poll_frame(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
    ) -> Poll<Option<hyper::Result<Frame<Self::Data>>>> {
        let Some(rest) = &mut self.rest else { return Poll::Ready(None) };
        let frame = ready!(Pin::new(rest).poll_frame(cx));
        self.rest.take_if(|_| !matches!(frame, Some(Ok(_))));
        Poll::Ready(frame)
    }

    fn is_end_stream(&self) -> bool {
        self.rest.as_ref().is_none_or(Body::is_end_stream)
    }

    fn size_hint(&self) -> SizeHint {
        self.rest.as_ref().map(Body::size_hint).unwrap_or_default()
    }
}

impl Drop for RequestBody {
    fn drop(&mut self) {
        if let Some(mut rest) =
            self.rest.take().filter(|rest| self.lingers && !rest.is_end_stream())
            && let Ok(runtime) = Handle::try_current()
        {
            runtime.spawn(timeout(MAX_LINGER_TIME, async move {
                while let Ok(Some(Ok(_))) = timeout(LINGER_SILENCE, rest.frame()).await {}
            }));
        }
    }
}
