//! One connection's side of PostgreSQL's protocol. Nothing here knows of sessions.
//!
//! A [`Connection`] writes a batch of [`Step`]s at once, and matches each reply to its step. It
//! prepares statements and looks types up as it needs to.

mod batch;
mod cache;
mod codec;
mod connection;
mod description;
mod error_context;
mod exchange;
mod frames;
#[cfg(test)]
mod fuzz;
mod message;
mod pipeline;
mod reader;
mod types;
mod value;
mod writer;

pub use batch::{
    Completion, MAX_MESSAGE_BYTES, MAX_PARAMS, Replies, Reuse, Statement, Status, Step,
    StepFailure, Tag, Unread,
};
pub use cache::Catalog;
pub use connection::{Connection, Socket};
pub use exchange::{Allowance, Exchange};
pub use message::ServerMessage;
pub use types::AsText;
pub use value::{Array, Column, Dimension, Rows, Scalar, Value};

/// The server sent something that the protocol does not allow here.
#[derive(Debug)]
struct Unexpected;

impl From<bytes::TryGetError> for Unexpected {
    fn from(_: bytes::TryGetError) -> Self {
        Self
    }
}

/// Takes a string that ends with a NUL from the start of `bytes`.
fn take_text<'a>(bytes: &mut &'a [u8]) -> Result<std::borrow::Cow<'a, str>, Unexpected> {
    let text = std::ffi::CStr::from_bytes_until_nul(bytes).map_err(|_| Unexpected)?;
    *bytes = &bytes[text.count_bytes() + 1..];
    Ok(text.to_string_lossy())
}
