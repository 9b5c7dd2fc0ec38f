//! A client's socket, which records activity and lingers when it closes.

use std::io::{self, IoSlice};
use std::pin::Pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::task::{Context, Poll, ready};
use std::time::Duration;

use parking_lot::Mutex;
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio::time::{Instant, Sleep, sleep};
use txhost_pg::wire::Socket;

/// Closing with unread bytes resets the connection, and a client that is still sending then loses
/// its response (RFC 9112, 9.6). So the host reads until the client has been silent for this long.
pub(super) const LINGER_SILENCE: Duration = Duration::from_secs(1);
pub(super) const MAX_LINGER_TIME: Duration = Duration::from_secs(30);

/// What has happened on a connection.
pub(super) struct ConnectionActivity {
    /// When a request last began or was answered.
    pub last_request: Mutex<Instant>,
    /// Bytes have come since the last answer.
    pub awaits_answer: AtomicBool,
    pub is_http2: AtomicBool,
    pub has_streamed: AtomicBool,
    /// The next response is the connection's last.
    pub is_closing: AtomicBool,
}

impl ConnectionActivity {
    pub fn new() -> Arc<Self> {
        Arc::new(Self {
            last_request: Mutex::new(Instant::now()),
            awaits_answer: false.into(),
            is_http2: false.into(),
            has_streamed: false.into(),
            is_closing: false.into(),
        })
    }
}

/// A socket that updates a `ConnectionActivity`, and drains its input at shutdown.
pub(super) struct ClientSocket {
    socket: Box<dyn Socket>,
    activity: Arc<ConnectionActivity>,
    is_new: bool,
    /// While lingering: the timer for `LINGER_SILENCE`, and the time at which to give up.
    linger: Option<(Pin<Box<Sleep>>, Instant)>,
}

impl ClientSocket {
    pub fn new(socket: Box<dyn Socket>, activity: Arc<ConnectionActivity>) -> Self {
        Self { socket, activity, is_new: true, linger: None }
    }
}

impl AsyncRead for ClientSocket {
    fn poll_read(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        ready!(Pin::new(&mut self.socket).poll_read(cx, buffer))?;
        self.activity.awaits_answer.store(true, Relaxed);
        if std::mem::take(&mut self.is_new) {
            self.activity.is_http2.store(buffer.filled().starts_with(b"PRI "), Relaxed);
        }
        Poll::Ready(Ok(()))
    }
}

impl AsyncWrite for ClientSocket {
    fn poll_write(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        Pin::new(&mut self.socket).poll_write(cx, bytes)
    }

    fn poll_write_vectored(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        slices: &[IoSlice<'_>],
    ) -> Poll<io::Result<usize>> {
        Pin::new(&mut self.socket).poll_write_vectored(cx, slices)
    }

    fn is_write_vectored(&self) -> bool {
        self.socket.is_write_vectored()
    }

    fn poll_flush(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.socket).poll_flush(cx)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        let Self { socket, linger, .. } = &mut *self;
        if linger.is_none() {
            ready!(Pin::new(&mut *socket).poll_shutdown(cx))?;
        }
        let (silence, end) = linger.get_or_insert_with(|| {
            (Box::pin(sleep(LINGER_SILENCE)), Instant::now() + MAX_LINGER_TIME)
        });
        let mut bytes = [0; 8 << 10];
        loop {
            let mut unwanted = ReadBuf::new(&mut bytes);
            match Pin::new(&mut *socket).poll_read(cx, &mut unwanted) {
                Poll::Ready(Ok(())) if !unwanted.filled().is_empty() && Instant::now() < *end => {
                    silence.as_mut().reset(Instant::now() + LINGER_SILENCE)
                }
                Poll::Ready(_) => return Poll::Ready(Ok(())),
                Poll::Pending => return silence.as_mut().poll(cx).map(Ok),
            }
        }
    }
}
