//! A loopback HTTP server that keeps what it is sent.

use std::sync::{Arc, Mutex};

use axum::Router;
use bytes::Bytes;
use http::HeaderMap;
use http::request::Parts;
use tokio::task::JoinSet;

type Received = Arc<Mutex<Vec<(Parts, Bytes)>>>;

pub struct Receiver {
    pub url: String,
    received: Received,
    _serving: JoinSet<std::io::Result<()>>,
}

impl Receiver {
    pub async fn start() -> Self {
        let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap();
        let (url, received) =
            (format!("http://{}", listener.local_addr().unwrap()), Received::default());
        let (sink, mut serving) = (received.clone(), JoinSet::new());
        let keep =
            move |head: Parts, body: Bytes| async move { sink.lock().unwrap().push((head, body)) };
        serving.spawn(axum::serve(listener, Router::new().fallback(keep)).into_future());
        Self { url, received, _serving: serving }
    }

    /// The requests for `path` so far.
    pub fn at(&self, path: &str) -> Vec<(HeaderMap, Bytes)> {
        let received = self.received.lock().unwrap();
        received
            .iter()
            .filter(|(head, _)| head.uri.path() == path)
            .map(|(head, body)| (head.headers.clone(), body.clone()))
            .collect()
    }
}
