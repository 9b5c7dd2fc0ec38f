//! Calls a guest with a request, through `request-handler` or `wasi:http`.

use bytes::Bytes;
use http::header::HOST;
use http::{HeaderMap, HeaderName, HeaderValue, Request, Response, StatusCode};
use http_body_util::{BodyExt, Full};
use tokio::sync::oneshot;
use wasmtime::component::ResourceTable;
use wasmtime::error::Context as _;
use wasmtime::{Error, Result, bail, ensure};
use wasmtime_wasi_http::p2::bindings::http::types::{ErrorCode, Scheme};
use wasmtime_wasi_http::{DEFAULT_FORBIDDEN_HEADERS, WasiBody, WasiHttpView};

use super::bindings::request_body;
use super::bindings::requests::exports::txhost::db::request_handler as wit;
use super::guest::Guest;
use super::program::HttpExport;
use super::state::{GuestState, MAX_HEADERS_BYTES};

const MAX_PART_BYTES: usize = 4 << 20;
/// A longer body is handed over in chunks, so the guest need not have room for all of it.
const REQUEST_CHUNK_BYTES: usize = 256 << 10;

type ResponseSender = oneshot::Sender<Result<Response<WasiBody>, ErrorCode>>;

/// What `request-handler` returns: the head and the start of the body. If `goes_on`,
/// `Guest::next_part` gives the rest.
pub(crate) struct WholeResponse {
    pub response: Response<Bytes>,
    pub goes_on: bool,
}

/// A later piece of a response's body, or its trailers.
pub(crate) enum Part {
    Data(Bytes),
    End(HeaderMap),
}

impl Guest {
    pub fn takes_whole_requests(&self) -> bool {
        self.place.app.program.takes_whole_requests()
    }

    pub async fn handle_whole(&mut self, request: &Request<Bytes>) -> Result<WholeResponse> {
        let instance = self.instance().await?;
        let requests = match (&mut self.requests, &self.place.app.program.http) {
            (Some(requests), _) => requests,
            (unloaded, HttpExport::Whole(indices)) => {
                unloaded.insert(indices.load(&mut self.store, &instance)?)
            }
            _ => bail!("the component does not export request-handler"),
        };
        let state = self.store.data_mut();
        state.unread_body = request.body().clone();
        let request = wit::Request {
            method: request.method().as_str().into(),
            target: request.uri().path_and_query().map_or("/", |target| target.as_str()).into(),
            headers: pack(request),
            body: request_body::Host::read(state)?,
            goes_on: !state.unread_body.is_empty(),
        };
        let call = requests.txhost_db_request_handler().call_handle(&mut self.store, &request);
        let wit::Response { status, headers, body, goes_on } =
            self.slicer.run(call).await?.map_err(handler_failed)?;
        let held = &mut self.store.data_mut().held;
        let (headers, body) = (held.fill(headers), held.fill(body));
        let mut response = Response::new(checked_part(body)?);
        *response.status_mut() = StatusCode::from_u16(status)?;
        *response.headers_mut() = unpack(headers)?;
        Ok(WholeResponse { response, goes_on })
    }

    pub async fn next_part(&mut self) -> Result<Part> {
        let handler =
            self.requests.as_ref().context("no response has begun")?.txhost_db_request_handler();
        let part = self.slicer.run(handler.call_next_part(&mut self.store)).await?;
        Ok(match part.map_err(handler_failed)? {
            wit::Part::Data(data) => {
                Part::Data(checked_part(self.store.data_mut().held.fill(data))?)
            }
            wit::Part::End(trailers) => Part::End(unpack(trailers)?),
        })
    }

    /// Runs the `wasi:http` handler to its end. The response arrives on `response` meanwhile.
    pub async fn handle_wasi(
        &mut self,
        request: Request<Bytes>,
        response: ResponseSender,
    ) -> Result<()> {
        let instance = self.instance().await?;
        let HttpExport::Wasi(indices) = &self.place.app.program.http else {
            bail!("the component does not export wasi:http")
        };
        let proxy = indices.load(&mut self.store, &instance)?;
        let mut http = self.store.data_mut().http();
        let is_secure =
            request.headers().get("txhost-scheme").is_some_and(|scheme| scheme == "https");
        let request = request.map(|body| {
            Full::new(body).map_err(|never| -> wasmtime_wasi_http::Error { match never {} })
        });
        let request = http
            .new_incoming_request(if is_secure { Scheme::Https } else { Scheme::Http }, request)?;
        let response = http.new_response_outparam(response)?;
        let handler = proxy.wasi_http_incoming_handler();
        self.slicer.run(handler.call_handle(&mut self.store, request, response)).await?;
        if let Some(reason) = self.reason_to_drop() {
            // Ends the response body, if the guest has leaked its handle.
            self.store.data_mut().table = ResourceTable::new();
            self.retired = Some(reason);
        }
        Ok(())
    }
}

impl request_body::Host for GuestState {
    fn read(&mut self) -> Result<Vec<u8>> {
        Ok(self.unread_body.split_to(self.unread_body.len().min(REQUEST_CHUNK_BYTES)).into())
    }
}

fn handler_failed(cause: String) -> Error {
    Error::msg(format!("{cause:.2000}"))
}

fn checked_part(data: Vec<u8>) -> Result<Bytes> {
    ensure!(data.len() <= MAX_PART_BYTES, "a part of the response is larger than 4 MiB");
    Ok(data.into())
}

fn pack(request: &Request<Bytes>) -> Vec<u8> {
    let headers = request.headers();
    let authority = request.uri().authority().map(|authority| authority.as_str().as_bytes());
    let host =
        authority.or(headers.get(HOST).map(HeaderValue::as_bytes)).map(|host| ("host", host));
    let others = headers.iter().filter(|(name, _)| !DEFAULT_FORBIDDEN_HEADERS.contains(name));
    let mut packed = Vec::with_capacity(64 * (1 + headers.len()));
    for (name, value) in others.map(|(name, value)| (name.as_str(), value.as_bytes())).chain(host) {
        [name.as_bytes(), b":", value, b"\n"]
            .into_iter()
            .for_each(|piece| packed.extend_from_slice(piece));
    }
    packed
}

fn unpack(packed: Vec<u8>) -> Result<HeaderMap> {
    ensure!(packed.len() <= MAX_HEADERS_BYTES, "the response's headers are larger than 32 KiB");
    let (packed, mut headers) = (Bytes::from(packed), HeaderMap::new());
    for line in packed.split(|byte| *byte == b'\n').filter(|line| !line.is_empty()) {
        let colon = line
            .iter()
            .position(|byte| *byte == b':')
            .context("a header of the response has no colon")?;
        let name = HeaderName::from_bytes(&line[..colon])?;
        if !DEFAULT_FORBIDDEN_HEADERS.contains(&name) {
            let value = HeaderValue::from_maybe_shared(packed.slice_ref(&line[colon + 1..]))?;
            headers.try_append(name, value)?;
        }
    }
    Ok(headers)
}
