//! Reads and writes `wasi:http` bodies.

use axum::body::Body;
use bytes::Bytes;
use futures_util::stream;
use http_body_util::BodyExt;
use wasip2::http::types::{ErrorCode, IncomingBody, InputStream, OutgoingBody, OutputStream};
use wasip2::io::streams::StreamError;

use super::convert;
use crate::{Error, Result, reactor};

const CHUNK: u64 = 256 << 10;

// Each field is a child of the next, and must be dropped before it.
struct Reader<P> {
    open: Option<(InputStream, IncomingBody)>,
    parent: P,
}

/// The body of a request or response. It is opened only if somebody reads it.
pub(super) fn read<P: Send + 'static>(
    parent: P,
    consume: fn(&P) -> Result<IncomingBody, ()>,
) -> Body {
    Body::from_stream(stream::try_unfold(
        Reader { open: None, parent },
        move |mut reader| async move {
            let (stream, _) = match &mut reader.open {
                Some(open) => open,
                unopened => {
                    let open = consume(&reader.parent).and_then(|body| Ok((body.stream()?, body)));
                    unopened
                        .insert(open.map_err(|()| Error::internal("the body was already read"))?)
                }
            };
            Ok::<_, Error>(read_chunk(stream).await?.map(|chunk| (chunk, reader)))
        },
    ))
}

async fn read_chunk(stream: &InputStream) -> Result<Option<Bytes>> {
    loop {
        match stream.read(CHUNK) {
            Ok(chunk) if chunk.is_empty() => reactor::ready(stream.subscribe()).await,
            Ok(chunk) => return Ok(Some(chunk.into())),
            Err(StreamError::Closed) => return Ok(None),
            Err(StreamError::LastOperationFailed(error)) => {
                return Err(Error::internal(error.to_debug_string()));
            }
        }
    }
}

/// On an error the body is left unfinished, which the other side sees as a failure.
pub(super) async fn write(mut body: Body, outgoing: OutgoingBody) -> Result {
    let stream = outgoing.write().map_err(|()| Error::internal("the body was already written"))?;
    let (mut trailers, is_empty) = (None, http_body::Body::is_end_stream(&body));
    while let Some(frame) = body.frame().await {
        match frame?.into_data() {
            Ok(data) => write_all(&stream, &data).await?,
            Err(frame) => trailers = frame.trailers_ref().map(convert::headers_out).transpose()?,
        }
    }
    drop(stream);
    match OutgoingBody::finish(outgoing, trailers) {
        // HEAD and 304 give the length of a body that they leave out. The host knows when they may.
        Err(ErrorCode::HttpResponseBodySize(_)) if is_empty => Ok(()),
        finished => Ok(finished?),
    }
}

async fn write_all(stream: &OutputStream, mut data: &[u8]) -> Result<(), StreamError> {
    while !data.is_empty() {
        let room = usize::try_from(stream.check_write()?).unwrap_or(usize::MAX);
        if room == 0 {
            reactor::ready(stream.subscribe()).await;
            continue;
        }
        let (now, later) = data.split_at(room.min(data.len()));
        stream.write(now)?;
        data = later;
    }
    Ok(())
}
