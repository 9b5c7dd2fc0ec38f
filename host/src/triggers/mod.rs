//! What starts invocations.

pub(crate) mod http;
pub(crate) mod jobs;
