//! The host's own error responses (RFC 9457). They hold nothing but the code and the request id.

use http::header::{CONTENT_TYPE, RETRY_AFTER};
use http::{HeaderValue, Response, StatusCode};

use super::ResponseBody;
use crate::invocation::Code;

pub(super) fn response(code: Code, request_id: &str) -> Response<ResponseBody> {
    let problem = serde_json::json!({ "status": code.status(), "code": code.name(), "title": code.title(), "request_id": request_id });
    let mut response = Response::new(ResponseBody::whole(problem.to_string().into(), None));
    *response.status_mut() =
        StatusCode::from_u16(code.status()).unwrap_or(StatusCode::INTERNAL_SERVER_ERROR);
    response
        .headers_mut()
        .insert(CONTENT_TYPE, HeaderValue::from_static("application/problem+json"));
    if response.status() == StatusCode::SERVICE_UNAVAILABLE {
        response.headers_mut().insert(RETRY_AFTER, HeaderValue::from_static("1"));
    }
    response
}
