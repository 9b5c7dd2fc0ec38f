//! A `wasi:http` component that knows nothing of txhost. Some paths misbehave on purpose.

#![cfg_attr(not(target_arch = "wasm32"), allow(dead_code))]
#![allow(unsafe_code, missing_docs)]

use std::sync::atomic::{AtomicU32, Ordering::Relaxed};

use wasip2::http::types::{
    Fields, IncomingRequest, OutgoingBody, OutgoingResponse, ResponseOutparam,
};

struct Stock;

impl wasip2::exports::http::incoming_handler::Guest for Stock {
    fn handle(request: IncomingRequest, reply: ResponseOutparam) {
        let path = request.path_with_query().unwrap_or_default();
        let text = match path.rsplit('/').next().unwrap_or_default() {
            "silent" => return,
            "count" => {
                static COUNT: AtomicU32 = AtomicU32::new(1);
                COUNT.fetch_add(1, Relaxed).to_string()
            }
            "sandbox" => format!(
                "env={:?} files={} sockets={}",
                std::env::vars().collect::<Vec<_>>(),
                std::fs::read_dir("/").is_ok(),
                wasip2::sockets::tcp_create_socket::create_tcp_socket(
                    wasip2::sockets::network::IpAddressFamily::Ipv4
                )
                .is_ok(),
            ),
            _ => format!("hello from {path}"),
        };
        let response = OutgoingResponse::new(Fields::new());
        let body = response.body().unwrap();
        ResponseOutparam::set(reply, Ok(response));
        body.write().unwrap().blocking_write_and_flush(text.as_bytes()).unwrap();
        if !path.ends_with("unfinished") {
            OutgoingBody::finish(body, None).unwrap();
        }
    }
}

#[cfg(target_arch = "wasm32")]
wasip2::http::proxy::export!(Stock);
