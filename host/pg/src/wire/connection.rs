//! A socket that is logged in, and what the server has said about its session.

use std::io;
use std::pin::{Pin, pin};
use std::sync::Arc;
use std::task::{Context, Poll, ready};

use bytes::Buf;
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite};
use tokio_util::sync::{CancellationToken, WaitForCancellationFutureOwned};

use super::cache::PreparedStatements;
use super::frames::{BadMessage, Frames, take_text};
use super::pipeline::Pipeline;
use super::unawaited_commit::UnawaitedCommit;
use super::{Catalog, TransactionStatus};

const READ_SIZE: usize = 16 << 10;
const LARGE_READ_SIZE: usize = 128 << 10;

/// The reported settings that change what a statement's text means.
const PARSER_SETTINGS: [&str; 4] =
    ["TimeZone", "DateStyle", "IntervalStyle", "standard_conforming_strings"];

/// Any byte stream: TCP, TLS or a Unix socket.
pub trait Socket: AsyncRead + AsyncWrite + Send + Unpin {}
impl<T: AsyncRead + AsyncWrite + Send + Unpin> Socket for T {}

/// A logged-in connection, which runs one [`Exchange`](super::Exchange) at a time.
pub struct Connection {
    pub(super) transport: Transport,
    pub(super) frames: Frames,
    pub(super) state: ProtocolState,
}

/// The part of a connection that does no I/O.
pub(super) struct ProtocolState {
    pub pipeline: Pipeline,
    pub status: TransactionStatus,
    pub reported: ReportedSettings,
    pub statements: PreparedStatements,
    pub catalog: Arc<Catalog>,
    pub is_copying: bool,
    pub unawaited_commit: Option<UnawaitedCommit>,
}

/// The settings that the server has reported in ParameterStatus messages.
pub(super) struct ReportedSettings {
    values: [String; PARSER_SETTINGS.len()],
    /// `values` as one string, for cache keys.
    pub joined: Arc<str>,
    pub is_utf8: bool,
    /// One of `values` has changed since the server last had no transaction open.
    pub have_changed: bool,
}

/// The socket, and the signal that breaks it when its node changes role.
pub(super) struct Transport {
    /// `None` once the connection is closed, and while tokio-postgres has the socket.
    pub socket: Option<Box<dyn Socket>>,
    retired: Pin<Box<WaitForCancellationFutureOwned>>,
    /// A read has filled the buffer, so later reads of this exchange use a larger one.
    pub is_reading_bulk: bool,
}

impl Connection {
    /// A connection without a socket; put one in `socket`. `parameter` gives the settings that the
    /// server reported at login. Cancelling `retirement` breaks the connection.
    pub(crate) fn new<'a>(
        parameter: impl Fn(&str) -> Option<&'a str>,
        catalog: Arc<Catalog>,
        statement_cache: usize,
        retirement: &CancellationToken,
    ) -> Self {
        let values = PARSER_SETTINGS.map(|name| parameter(name).unwrap_or_default().to_owned());
        let state = ProtocolState {
            pipeline: Pipeline::default(),
            status: TransactionStatus::Idle,
            reported: ReportedSettings {
                joined: values.join("\0").into(),
                values,
                is_utf8: true,
                have_changed: false,
            },
            statements: PreparedStatements::new(statement_cache),
            catalog,
            is_copying: false,
            unawaited_commit: None,
        };
        let retired = Box::pin(retirement.child_token().cancelled_owned());
        let transport = Transport { socket: None, retired, is_reading_bulk: false };
        Self { transport, frames: Frames::default(), state }
    }

    pub fn forget_statements(&mut self) {
        self.state.statements.clear();
    }

    /// The socket's slot. tokio-postgres logs in, and may borrow the socket between two exchanges.
    pub(crate) fn socket(&mut self) -> &mut Option<Box<dyn Socket>> {
        &mut self.transport.socket
    }
}

impl ReportedSettings {
    pub fn read(&mut self, mut body: &[u8]) -> Result<(), BadMessage> {
        let (name, value) = (take_text(&mut body)?, take_text(&mut body)?);
        if name == "client_encoding" {
            self.is_utf8 =
                value.eq_ignore_ascii_case("UTF8") || value.eq_ignore_ascii_case("UNICODE");
        } else if let Some(index) = PARSER_SETTINGS.iter().position(|known| *known == name) {
            self.values[index] = value.into_owned();
            self.joined = self.values.join("\0").into();
            self.have_changed = true;
        }
        Ok(())
    }
}

impl Transport {
    /// Ready once all of `out` has been written and flushed.
    pub fn poll_write(
        &mut self,
        cx: &mut Context<'_>,
        out: &mut bytes::BytesMut,
    ) -> Poll<io::Result<()>> {
        let mut socket = Pin::new(self.socket.as_mut().ok_or(io::ErrorKind::NotConnected)?);
        while !out.is_empty() {
            match ready!(socket.as_mut().poll_write(cx, out))? {
                0 => return Poll::Ready(Err(io::ErrorKind::WriteZero.into())),
                written => out.advance(written),
            }
        }
        socket.poll_flush(cx)
    }

    /// Ready once more has been read. The end of the stream is an error.
    pub fn poll_read(&mut self, cx: &mut Context<'_>, frames: &mut Frames) -> Poll<io::Result<()>> {
        let socket = self.socket.as_mut().ok_or(io::ErrorKind::NotConnected)?;
        frames.buffer.reserve(if self.is_reading_bulk { LARGE_READ_SIZE } else { READ_SIZE });
        match pin!(socket.read_buf(&mut frames.buffer)).poll(cx)? {
            Poll::Ready(0) => Poll::Ready(Err(io::Error::other("the server closed it"))),
            Poll::Ready(count) => {
                self.is_reading_bulk |= count >= READ_SIZE;
                Poll::Ready(Ok(()))
            }
            Poll::Pending => {
                ready!(self.retired.as_mut().poll(cx));
                Poll::Ready(Err(io::Error::other("the node's role has changed")))
            }
        }
    }
}
