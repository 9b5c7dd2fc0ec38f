//! What the host does with a request before the guest runs, and with the response afterwards.

pub mod front;
pub mod protocol;
pub mod routing;
pub mod slow_clients;
pub mod wasi_http;
