//! What starts invocations.

pub(crate) mod http;
