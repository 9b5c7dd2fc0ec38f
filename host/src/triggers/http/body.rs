//! A response body whose end waits for the commit.

use std::pin::Pin;
use std::task::{Context, Poll, ready};

use bytes::Bytes;
use http::header::CONTENT_TYPE;
use http::{HeaderMap, HeaderValue, Response, StatusCode};
use http_body::{Body, Frame, SizeHint};
use tokio::sync::{mpsc, oneshot};
use txhost_pg::budget::{Budget, Charge};

/// Data this small is not counted, as the host keeps as much for any request.
const MAX_UNCOUNTED_BYTES: usize = 4 << 10;

/// Charges `data` to `budget` until the client has taken it. `None` if the budget is spent.
pub(super) fn counted(data: &Bytes, budget: &Budget) -> Option<Bytes> {
    struct Counted {
        data: Bytes,
        _charge: Charge,
    }

    impl AsRef<[u8]> for Counted {
        fn as_ref(&self) -> &[u8] {
            &self.data
        }
    }

    if data.len() <= MAX_UNCOUNTED_BYTES {
        return Some(data.clone());
    }
    Some(Bytes::from_owner(Counted { _charge: budget.take(data.len())?, data: data.clone() }))
}

/// The stream was cut short because its transaction did not commit.
#[derive(Debug, thiserror::Error)]
#[error("the invocation failed after its response had begun")]
pub(crate) struct BrokenStream;

/// The body that hyper sends: streamed chunks, if any, and then the tail that waited for the
/// commit.
pub(crate) struct ResponseBody {
    /// The chunks that are streamed before the commit.
    early: Option<mpsc::Receiver<Bytes>>,
    /// Brings the tail after the commit. Dropping the sender instead breaks the stream.
    ending: Option<oneshot::Receiver<BodyTail>>,
    rest: BodyTail,
    /// Dropped with the body, which tells the invocation that the client has gone.
    _hangup_guard: Option<oneshot::Sender<()>>,
}

/// The part of a body that is held back until the commit. Usually that is the whole body.
#[derive(Default)]
pub(super) struct BodyTail {
    pub data: Bytes,
    pub trailers: Option<HeaderMap>,
}

impl ResponseBody {
    pub(crate) fn whole(data: Bytes, trailers: Option<HeaderMap>) -> Self {
        Self { early: None, ending: None, rest: BodyTail { data, trailers }, _hangup_guard: None }
    }

    /// A whole response of the host's own.
    pub(crate) fn page(
        status: StatusCode,
        media_type: &'static str,
        content: impl Into<Bytes>,
    ) -> Response<Self> {
        let mut response = Response::new(Self::whole(content.into(), None));
        *response.status_mut() = status;
        response.headers_mut().insert(CONTENT_TYPE, HeaderValue::from_static(media_type));
        response
    }

    pub(super) fn streamed() -> (Self, mpsc::Sender<Bytes>, oneshot::Sender<BodyTail>) {
        let ((chunks, early), (end, ending)) = (mpsc::channel(1), oneshot::channel());
        let (early, ending) = (Some(early), Some(ending));
        (Self { early, ending, rest: BodyTail::default(), _hangup_guard: None }, chunks, end)
    }

    pub(super) fn with_hangup_guard(self, guard: oneshot::Sender<()>) -> Self {
        Self { _hangup_guard: Some(guard), ..self }
    }
}

impl Body for ResponseBody {
    type Data = Bytes;
    type Error = BrokenStream;

    fn poll_frame(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
    ) -> Poll<Option<Result<Frame<Bytes>, BrokenStream>>> {
        if let Some(early) = &mut self.early {
            match ready!(early.poll_recv(cx)) {
                Some(data) => return Poll::Ready(Some(Ok(Frame::data(data)))),
                None => self.early = None,
            }
        }
        if let Some(ending) = &mut self.ending {
            let rest = ready!(Pin::new(ending).poll(cx));
            self.ending = None;
            self.rest = rest.map_err(|_| BrokenStream)?;
        }
        Poll::Ready(match std::mem::take(&mut self.rest.data) {
            data if data.is_empty() => {
                self.rest.trailers.take().map(|trailers| Ok(Frame::trailers(trailers)))
            }
            data => Some(Ok(Frame::data(data))),
        })
    }

    fn is_end_stream(&self) -> bool {
        self.ending.is_none() && self.rest.data.is_empty() && self.rest.trailers.is_none()
    }

    fn size_hint(&self) -> SizeHint {
        if self.ending.is_some() || self.rest.trailers.is_some() {
            return SizeHint::default();
        }
        SizeHint::with_exact(self.rest.data.len() as u64)
    }
}
