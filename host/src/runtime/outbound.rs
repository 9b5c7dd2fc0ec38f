//! A guest's own HTTP requests, which may go only to the origins in `allow_http`.

use std::sync::Arc;

use http::HeaderMap;
use txhost_session::{Escape, Scope};
use wasmtime_wasi_http::{Error, RequestOptions, WasiBody, WasiHttpHooks};

use super::image::LoadWatch;
use crate::config::{ComponentConfig, Origin};
use crate::fetch::HttpCall;

type Completion = Box<dyn Future<Output = Result<(), Error>> + Send>;

/// Checks and counts one invocation's outbound requests.
pub(super) struct Outbound {
    config: Arc<ComponentConfig>,
    scope: Arc<Scope>,
    trace: HeaderMap,
    sent: usize,
    bodies: usize,
    /// Set in the instance that loads the app for an image, which may make no call.
    pub load: Option<LoadWatch>,
}

impl Outbound {
    pub fn new(config: Arc<ComponentConfig>, scope: Arc<Scope>, trace: HeaderMap) -> Self {
        Self { config, scope, trace, sent: 0, bodies: 0, load: None }
    }

    /// Checks and counts a request. Returns true if only a wildcard allows its origin.
    fn permit(&mut self, uri: &http::Uri) -> Result<bool, Error> {
        if let Some(watch) = &self.load {
            watch.note_outbound_call();
            return Err(Error::HttpRequestDenied);
        }
        let called = Origin::of(uri).ok_or(Error::HttpRequestDenied)?;
        let entries = self.config.allow_http.iter().filter(|entry| entry.allows(&called));
        let by_wildcard = entries.map(Origin::is_pattern).min().ok_or(Error::HttpRequestDenied)?;
        self.sent += 1;
        if self.sent > self.config.max_outbound {
            return Err(Error::ConnectionLimitReached);
        }
        self.scope.effects.escaped(Escape::OutboundCall);
        Ok(by_wildcard)
    }
}

impl WasiHttpHooks for Outbound {
    fn send_request(
        &mut self,
        mut request: http::Request<WasiBody>,
        options: Option<RequestOptions>,
        _response_read: Completion,
    ) -> Box<dyn Future<Output = Result<(http::Response<WasiBody>, Completion), Error>> + Send>
    {
        if !request.headers().contains_key("traceparent") {
            request.headers_mut().extend(self.trace.clone());
        }
        let permitted = self.permit(request.uri());
        Box::new(async move {
            let call = HttpCall {
                timeouts: options.unwrap_or_default(),
                only_public: permitted?,
                tls: None,
            };
            Ok((call.send(request).await?, Box::new(async { Ok(()) }) as Completion))
        })
    }

    /// Called for each new body, which may buffer two chunks of this size. Later bodies get smaller
    /// chunks, so that all of an invocation's handles cannot pin 64 MiB.
    fn p2_outgoing_body_chunk_size(&mut self) -> usize {
        self.bodies += 1;
        match self.bodies {
            ..=4 => 1 << 20,
            5..=128 => 64 << 10,
            _ => 1 << 10,
        }
    }
}
