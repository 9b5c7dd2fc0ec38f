//! A response as it is kept under an idempotency key: the status and the headers on lines of their
//! own, an empty line, and the body. This is part of the `txhost` schema's format.

use bytes::Bytes;
use http::{HeaderName, HeaderValue, Response, StatusCode};

use super::body::BodyTail;

pub(super) fn encode(response: &Response<BodyTail>) -> Vec<u8> {
    let mut bytes = format!("{}\n", response.status().as_u16()).into_bytes();
    for (name, value) in response.headers() {
        bytes.extend([name.as_str().as_bytes(), b":", value.as_bytes(), b"\n"].concat());
    }
    bytes.push(b'\n');
    bytes.extend_from_slice(&response.body().data);
    bytes
}

pub(super) fn decode(bytes: Vec<u8>) -> Option<Response<BodyTail>> {
    let bytes = Bytes::from(bytes);
    let end = bytes.windows(2).position(|pair| pair == b"\n\n")?;
    let mut response = Response::new(BodyTail { data: bytes.slice(end + 2..), trailers: None });
    let mut lines = bytes[..end].split(|byte| *byte == b'\n');
    *response.status_mut() = StatusCode::from_bytes(lines.next()?).ok()?;
    for line in lines {
        let (name, value) = line.split_at(line.iter().position(|byte| *byte == b':')?);
        response
            .headers_mut()
            .append(HeaderName::from_bytes(name).ok()?, HeaderValue::from_bytes(&value[1..]).ok()?);
    }
    Some(response)
}
