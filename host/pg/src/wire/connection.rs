//! A socket that is logged in, and what the server has said about its session.

use std::io;
use std::pin::{Pin, pin};
use std::sync::Arc;
use std::task::{Context, Poll, Waker, ready};

use bytes::Buf;
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite};
use tokio_util::sync::{CancellationToken, WaitForCancellationFutureOwned};

use super::cache::Statements;
use super::frames::Frames;
use super::pipeline::Pipeline;
use super::{Catalog, Status, Unexpected, take_text};

const READ_SIZE: usize = 16 << 10;
const LARGE_READ_SIZE: usize = 128 << 10;

/// The reported settings that change what a statement's text means.
const PARSER_SETTINGS: [&str; 4] =
    ["TimeZone", "DateStyle", "IntervalStyle", "standard_conforming_strings"];

pub trait Socket: AsyncRead + AsyncWrite + Send + Unpin {}
impl<T: AsyncRead + AsyncWrite + Send + Unpin> Socket for T {}

pub struct Connection {
    pub(super) transport: Transport,
    pub(super) frames: Frames,
    pub(super) backend: Backend,
}

/// All of a connection that needs no I/O.
pub(super) struct Backend {
    pub pipeline: Pipeline,
    pub status: Status,
    pub reported: Reported,
    pub statements: Statements,
    pub catalog: Arc<Catalog>,
    pub is_copying: bool,
}

/// What ParameterStatus has said.
pub(super) struct Reported {
    values: [String; PARSER_SETTINGS.len()],
    /// `values`, for the cache's keys.
    pub joined: Arc<str>,
    pub is_utf8: bool,
}

pub(super) struct Transport {
    /// `None` once it is closed.
    pub socket: Option<Box<dyn Socket>>,
    retired: Pin<Box<WaitForCancellationFutureOwned>>,
    /// A read has filled the buffer, so more is likely to come.
    pub is_flooded: bool,
}

impl Connection {
    /// It has no socket yet. `parameter` gives what the server reported at login. Cancelling
    /// `retirement` breaks it.
    pub fn new<'a>(
        parameter: impl Fn(&str) -> Option<&'a str>,
        catalog: Arc<Catalog>,
        statement_cache: usize,
        retirement: &CancellationToken,
    ) -> Self {
        let values = PARSER_SETTINGS.map(|name| parameter(name).unwrap_or_default().to_owned());
        let backend = Backend {
            pipeline: Pipeline::default(),
            status: Status::Idle,
            reported: Reported { joined: values.join("\0").into(), values, is_utf8: true },
            statements: Statements::new(statement_cache),
            catalog,
            is_copying: false,
        };
        let retired = Box::pin(retirement.child_token().cancelled_owned());
        let transport = Transport { socket: None, retired, is_flooded: false };
        Self { transport, frames: Frames::default(), backend }
    }

    /// Whether it can be given to a new borrower. It waits for nothing.
    pub fn is_usable(&mut self) -> bool {
        let cx = &mut Context::from_waker(Waker::noop());
        super::Exchange::new(self, &[], super::Allowance::none()).poll_run(cx).is_ready()
            && self.transport.socket.is_some()
    }

    /// Whether the server answers. It runs nothing there.
    pub async fn ping(&mut self) -> bool {
        let mut exchange =
            super::Exchange::new(self, &[super::Step::Sync], super::Allowance::none());
        exchange.run().await;
        exchange.finish().failure.is_none()
    }

    pub fn forget_statements(&mut self) {
        self.backend.statements.clear();
    }

    /// Another driver logs in, and may use it between two exchanges.
    pub fn socket(&mut self) -> &mut Option<Box<dyn Socket>> {
        &mut self.transport.socket
    }
}

impl Reported {
    pub fn read(&mut self, mut body: &[u8]) -> Result<(), Unexpected> {
        let (name, value) = (take_text(&mut body)?, take_text(&mut body)?);
        if name == "client_encoding" {
            self.is_utf8 =
                value.eq_ignore_ascii_case("UTF8") || value.eq_ignore_ascii_case("UNICODE");
        } else if let Some(index) = PARSER_SETTINGS.iter().position(|known| *known == name) {
            self.values[index] = value.into_owned();
            self.joined = self.values.join("\0").into();
        }
        Ok(())
    }
}

impl Transport {
    /// Ready once all of `out` is on its way.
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
        frames.buffer.reserve(if self.is_flooded { LARGE_READ_SIZE } else { READ_SIZE });
        match pin!(socket.read_buf(&mut frames.buffer)).poll(cx)? {
            Poll::Ready(0) => Poll::Ready(Err(io::Error::other("the server closed it"))),
            Poll::Ready(count) => {
                self.is_flooded |= count >= READ_SIZE;
                Poll::Ready(Ok(()))
            }
            Poll::Pending => self
                .retired
                .as_mut()
                .poll(cx)
                .map(|()| Err(io::Error::other("the node's role has changed"))),
        }
    }
}
