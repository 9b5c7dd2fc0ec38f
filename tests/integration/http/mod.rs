//! What the host does with a request before the guest runs, and with the response afterwards.

mod front;
mod limits;
mod protocol;
mod routing;
mod slow_clients;
