//! Cuts the server's bytes into messages, and holds no more of one than is wanted.

use bytes::{Buf, BytesMut};

use super::Unexpected;

const HEADER: usize = 5;

#[derive(Default)]
pub(super) struct Frames {
    pub buffer: BytesMut,
    /// What is left of the last message, which may not all have arrived.
    spent: usize,
}

pub(super) struct Frame<'a> {
    pub tag: u8,
    pub body: &'a [u8],
    /// False if `body` is only the start.
    pub is_whole: bool,
}

impl Frames {
    /// The next message, once it has arrived. From its tag and length, `wanted` says how much to keep.
    pub fn next(
        &mut self,
        wanted: impl FnOnce(u8, usize) -> usize,
    ) -> Result<Option<Frame<'_>>, Unexpected> {
        let skipped = self.spent.min(self.buffer.len());
        self.buffer.advance(skipped);
        self.spent -= skipped;
        let Some((&[tag, a, b, c, d], rest)) = self.buffer.split_first_chunk::<HEADER>() else {
            return Ok(None);
        };
        let length = usize::try_from(i32::from_be_bytes([a, b, c, d])).ok();
        let length = length.and_then(|length| length.checked_sub(4)).ok_or(Unexpected)?;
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
) -> Result<impl ExactSizeIterator<Item = Result<Option<&[u8]>, Unexpected>>, Unexpected> {
    Ok((0..body.try_get_u16()?).map(move |_| match usize::try_from(body.try_get_i32()?) {
        Ok(length) => body.split_off(..length).map(Some).ok_or(Unexpected),
        Err(_) => Ok(None),
    }))
}
