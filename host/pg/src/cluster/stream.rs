//! The byte stream under tokio-postgres, with a bound on each message from the server.
//!
//! tokio-postgres buffers a whole message before showing it, and one row can be a gigabyte.

use std::io;
use std::pin::Pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::task::{Context, Poll, ready};

use parking_lot::Mutex;
use postgres_protocol::message::backend::BACKEND_KEY_DATA_TAG;
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio_postgres::tls::{ChannelBinding, TlsStream};

use crate::wire::Socket;

/// Holds the socket for tokio-postgres. Empty while `wire` has the socket.
pub(super) type SocketSlot = Arc<Mutex<Option<Box<dyn Socket>>>>;

/// The largest message to accept, unless a connection is told otherwise.
const DEFAULT_MESSAGE_LIMIT: usize = 4 << 20;

/// A socket that checks the length of each incoming message, and notes the backend's cancel key.
pub(super) struct Stream {
    pub socket: SocketSlot,
    channel_binding: Option<Vec<u8>>,
    pub limit: Arc<AtomicUsize>,
    /// The body of the server's `BackendKeyData`: its process id, then the key that cancels.
    pub backend_key: Arc<Mutex<Vec<u8>>>,
    header: [u8; 5],
    header_filled: usize,
    body_left: usize,
}

impl Stream {
    pub fn new(socket: Box<dyn Socket>, channel_binding: Option<Vec<u8>>) -> Self {
        Self {
            socket: Arc::new(Mutex::new(Some(socket))),
            channel_binding,
            limit: Arc::new(DEFAULT_MESSAGE_LIMIT.into()),
            backend_key: Arc::default(),
            header: [0; 5],
            header_filled: 0,
            body_left: 0,
        }
    }

    fn poll<T>(
        &self,
        poll: impl FnOnce(Pin<&mut dyn Socket>) -> Poll<io::Result<T>>,
    ) -> Poll<io::Result<T>> {
        poll(Pin::new(self.socket.lock().as_deref_mut().ok_or(io::ErrorKind::NotConnected)?))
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
                if self.body_left > self.limit.load(Relaxed) {
                    return Err(io::Error::other("the server sent an oversized message"));
                }
            }
        }
    }
}

impl AsyncRead for Stream {
    fn poll_read(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        let before = buffer.filled().len();
        ready!(self.poll(|socket| socket.poll_read(cx, buffer)))?;
        Poll::Ready(
            self.scan(&buffer.filled()[before..]).inspect_err(|_| buffer.set_filled(before)),
        )
    }
}

impl AsyncWrite for Stream {
    fn poll_write(
        self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        self.poll(|socket| socket.poll_write(cx, bytes))
    }

    fn poll_flush(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        self.poll(|socket| socket.poll_flush(cx))
    }

    fn poll_shutdown(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        self.poll(|socket| socket.poll_shutdown(cx))
    }
}

impl TlsStream for Stream {
    fn channel_binding(&self) -> ChannelBinding {
        self.channel_binding
            .clone()
            .map_or_else(ChannelBinding::none, ChannelBinding::tls_server_end_point)
    }
}
