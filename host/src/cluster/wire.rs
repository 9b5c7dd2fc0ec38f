//! The byte stream under a connection, with a bound on each message from the server.
//!
//! tokio-postgres buffers a whole message before showing it, and one row can be a gigabyte.

use std::io;
use std::pin::Pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};
use std::task::{Context, Poll, ready};

use parking_lot::Mutex;
use postgres_protocol::message::backend::BACKEND_KEY_DATA_TAG;
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio_postgres::tls::{ChannelBinding, TlsStream};

pub(super) trait Socket: AsyncRead + AsyncWrite + Send + Unpin {}
impl<T: AsyncRead + AsyncWrite + Send + Unpin> Socket for T {}

/// The largest message to accept, shared between a connection and its stream.
pub(crate) struct MessageLimit {
    bytes: AtomicUsize,
    exceeded: AtomicBool,
}

impl MessageLimit {
    /// Never less, so that a small result limit leaves room for errors and descriptions.
    const FLOOR: usize = 4 << 20;

    pub fn set(&self, bytes: usize) {
        self.bytes.store(bytes.max(Self::FLOOR), Relaxed);
    }

    /// Whether an oversized message is what broke the connection.
    pub fn exceeded(&self) -> bool {
        self.exceeded.load(Relaxed)
    }
}

pub(super) struct Wire {
    socket: Box<dyn Socket>,
    channel_binding: Option<Vec<u8>>,
    pub limit: Arc<MessageLimit>,
    /// The body of the server's `BackendKeyData`: its process id, then the key that cancels.
    pub backend_key: Arc<Mutex<Vec<u8>>>,
    header: [u8; 5],
    header_filled: usize,
    body_left: usize,
}

impl Wire {
    pub fn new(socket: Box<dyn Socket>, channel_binding: Option<Vec<u8>>) -> Self {
        let limit =
            Arc::new(MessageLimit { bytes: MessageLimit::FLOOR.into(), exceeded: false.into() });
        Self {
            socket,
            channel_binding,
            limit,
            backend_key: Arc::default(),
            header: [0; 5],
            header_filled: 0,
            body_left: 0,
        }
    }

    fn scan(&mut self, mut bytes: &[u8]) -> io::Result<()> {
        loop {
            let skipped = self.body_left.min(bytes.len());
            self.body_left -= skipped;
            if skipped > 0 && self.header[0] == BACKEND_KEY_DATA_TAG {
                self.backend_key.lock().extend_from_slice(&bytes[..skipped]);
            }
            let Some((&byte, rest)) = bytes[skipped..].split_first() else {
                return Ok(());
            };
            bytes = rest;
            self.header[self.header_filled] = byte;
            self.header_filled = (self.header_filled + 1) % self.header.len();
            if self.header_filled == 0 {
                let [_tag, length @ ..] = self.header;
                self.body_left = (u32::from_be_bytes(length) as usize).saturating_sub(4);
                if self.body_left > self.limit.bytes.load(Relaxed) {
                    self.limit.exceeded.store(true, Relaxed);
                    return Err(io::Error::other("the server sent an oversized message"));
                }
            }
        }
    }
}

impl AsyncRead for Wire {
    fn poll_read(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        let before = buffer.filled().len();
        ready!(Pin::new(&mut self.socket).poll_read(cx, buffer))?;
        Poll::Ready(
            self.scan(&buffer.filled()[before..]).inspect_err(|_| buffer.set_filled(before)),
        )
    }
}

impl AsyncWrite for Wire {
    fn poll_write(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        Pin::new(&mut self.socket).poll_write(cx, bytes)
    }

    fn poll_flush(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.socket).poll_flush(cx)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.socket).poll_shutdown(cx)
    }
}

impl TlsStream for Wire {
    fn channel_binding(&self) -> ChannelBinding {
        self.channel_binding
            .clone()
            .map_or_else(ChannelBinding::none, ChannelBinding::tls_server_end_point)
    }
}
