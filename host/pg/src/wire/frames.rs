//! Splits the server's bytes into messages, and buffers only the wanted part of each.

use bytes::{Buf, BytesMut};

const HEADER: usize = 5;

/// The server sent something that the protocol does not allow here.
#[derive(Debug)]
pub(super) struct BadMessage;

impl From<bytes::TryGetError> for BadMessage {
    fn from(_: bytes::TryGetError) -> Self {
        Self
    }
}

/// The read buffer.
#[derive(Default)]
pub(super) struct Frames {
    pub buffer: BytesMut,
    /// How many bytes of the last message are still to be skipped. Some may not have arrived yet.
    spent: usize,
}

/// One message from the server.
pub(super) struct Frame<'a> {
    pub tag: u8,
    pub body: &'a [u8],
    /// False if `body` is only the start.
    pub is_whole: bool,
}

impl Frames {
    /// The next message, once it has arrived. Given the tag and the length, `wanted` says how many
    /// bytes of the body to keep.
    pub fn next(
        &mut self,
        wanted: impl FnOnce(u8, usize) -> usize,
    ) -> Result<Option<Frame<'_>>, BadMessage> {
        let skipped = self.spent.min(self.buffer.len());
        self.buffer.advance(skipped);
        self.spent -= skipped;
        let Some((&[tag, a, b, c, d], rest)) = self.buffer.split_first_chunk::<HEADER>() else {
            return Ok(None);
        };
        let length = usize::try_from(i32::from_be_bytes([a, b, c, d])).ok();
        let length = length.and_then(|length| length.checked_sub(4)).ok_or(BadMessage)?;
        Ok(rest.get(..wanted(tag, length).min(length)).map(|body| {
            self.spent = HEADER + length;
            Frame { tag, body, is_whole: body.len() == length }
        }))
    }

    /// Lets go of a buffer that a large message has grown.
    pub fn shrink(&mut self) {
        self.buffer = BytesMut::from(&self.buffer[..]);
    }
}

/// The cells of a DataRow. `None` is NULL.
pub(super) fn cells(
    mut body: &[u8],
) -> Result<impl ExactSizeIterator<Item = Result<Option<&[u8]>, BadMessage>>, BadMessage> {
    Ok((0..body.try_get_u16()?).map(move |_| match usize::try_from(body.try_get_i32()?) {
        Ok(length) => body.split_off(..length).map(Some).ok_or(BadMessage),
        Err(_) => Ok(None),
    }))
}

/// Takes a string that ends with a NUL from the start of `bytes`.
pub(super) fn take_text<'a>(bytes: &mut &'a [u8]) -> Result<std::borrow::Cow<'a, str>, BadMessage> {
    let text = std::ffi::CStr::from_bytes_until_nul(bytes).map_err(|_| BadMessage)?;
    *bytes = &bytes[text.count_bytes() + 1..];
    Ok(text.to_string_lossy())
}
