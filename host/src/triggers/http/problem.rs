//! The host's own error responses (RFC 9457). They hold nothing but the code and the request id.

use http::header::RETRY_AFTER;
use http::{HeaderValue, Response, StatusCode};

use super::ResponseBody;
use crate::invocation::Code;

pub(super) fn response(code: Code, request_id: &str) -> Response<ResponseBody> {
    let problem = serde_json::json!({
        "status": code.status(),
        "code": code.name(),
        "title": code.title(),
        "request_id": request_id,
    });
    let status = StatusCode::from_u16(code.status()).unwrap_or(StatusCode::INTERNAL_SERVER_ERROR);
    let mut response = ResponseBody::page(status, "application/problem+json", problem.to_string());
    if response.status() == StatusCode::SERVICE_UNAVAILABLE {
        response.headers_mut().insert(RETRY_AFTER, HeaderValue::from_static("1"));
    }
    response
}
