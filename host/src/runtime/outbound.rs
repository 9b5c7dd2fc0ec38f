//! A guest's own HTTP requests, which may go only to the origins in `allow_http`.

use std::sync::Arc;

use http::HeaderMap;
use http_body_util::BodyExt;
use wasmtime_wasi_http::{Error, RequestOptions, WasiBody, WasiHttpHooks};

use crate::config::{ComponentConfig, Origin};
use crate::session::{Escape, Scope};

type Completion = Box<dyn Future<Output = Result<(), Error>> + Send>;

pub(super) struct Outbound {
    config: Arc<ComponentConfig>,
    scope: Arc<Scope>,
    trace: HeaderMap,
    sent: usize,
}

impl Outbound {
    pub fn new(config: Arc<ComponentConfig>, scope: Arc<Scope>, trace: HeaderMap) -> Self {
        Self { config, scope, trace, sent: 0 }
    }

    fn permit(&mut self, uri: &http::Uri) -> Result<(), Error> {
        if !Origin::of(uri).is_some_and(|origin| self.config.allow_http.contains(&origin)) {
            return Err(Error::HttpRequestDenied);
        }
        self.sent += 1;
        if self.sent > self.config.max_outbound {
            return Err(Error::ConnectionLimitReached);
        }
        self.scope.effects.escaped(Escape::OutboundCall);
        Ok(())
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
            permitted?;
            let (response, io) = wasmtime_wasi_http::default_send_request(request, options).await?;
            Ok((response.map(BodyExt::boxed_unsync), Box::new(io) as Completion))
        })
    }
}
