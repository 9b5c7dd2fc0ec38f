//! Converts values to and from PostgreSQL's wire formats.

mod array_text;
mod decode;
mod encode;
mod json;
mod numeric;

pub(super) use decode::decode_cell;
pub(super) use encode::{Param, encode_params};
