//! A response body whose end waits for the commit.

use std::pin::Pin;
use std::task::{Context, Poll, ready};

use bytes::Bytes;
use http::header::CONTENT_TYPE;
use http::{HeaderMap, HeaderValue, Response, StatusCode};
use http_body::{Body, Frame, SizeHint};
use tokio::sync::{mpsc, oneshot};
use txhost_pg::budget::{Budget, Charge};

/// No more than what the host keeps for any request.
const MAX_UNCOUNTED_BYTES: usize = 4 << 10;

/// `data`, which counts against `budget` until the client has taken it. `None` if there is no room.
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

pub(crate) struct ResponseBody {
    /// What flows before the commit.
    early: Option<mpsc::Receiver<Bytes>>,
    /// Brings the rest after the commit. A sender that is dropped instead breaks the stream.
    ending: Option<oneshot::Receiver<Rest>>,
    rest: Rest,
    /// Its drop tells the invocation that the client has gone.
    _presence: Option<oneshot::Sender<()>>,
}

/// The part of a body that is held back.
#[derive(Default)]
pub(super) struct Rest {
    pub data: Bytes,
    pub trailers: Option<HeaderMap>,
}

impl ResponseBody {
    pub(crate) fn whole(data: Bytes, trailers: Option<HeaderMap>) -> Self {
        Self { early: None, ending: None, rest: Rest { data, trailers }, _presence: None }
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

    pub(super) fn streamed() -> (Self, mpsc::Sender<Bytes>, oneshot::Sender<Rest>) {
        let ((chunks, early), (end, ending)) = (mpsc::channel(1), oneshot::channel());
        (
            Self {
                early: Some(early),
                ending: Some(ending),
                rest: Rest::default(),
                _presence: None,
            },
            chunks,
            end,
        )
    }

    pub(super) fn holding(self, presence: oneshot::Sender<()>) -> Self {
        Self { _presence: Some(presence), ..self }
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
