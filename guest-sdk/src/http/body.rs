//! Reads and writes the bodies of outbound calls.

use axum::body::Body;
use bytes::Bytes;
use futures_util::stream;
use http_body_util::BodyExt;
use wasip2::http::types::{
    IncomingBody, IncomingResponse, InputStream, OutgoingBody, OutputStream,
};
use wasip2::io::streams::StreamError;

use super::convert;
use crate::{Error, Result, reactor};

const CHUNK: u64 = 256 << 10;

// Each field is a child of the next, and must be dropped before it.
struct Reader {
    open: Option<(InputStream, IncomingBody)>,
    response: IncomingResponse,
}

/// It is opened only if somebody reads it.
pub(super) fn read(response: IncomingResponse) -> Body {
    Body::from_stream(stream::try_unfold(
        Reader { open: None, response },
        move |mut reader| async move {
            let (stream, _) = match &mut reader.open {
                Some(open) => open,
                unopened => {
                    let open =
                        reader.response.consume().and_then(|body| Ok((body.stream()?, body)));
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
    let mut trailers = None;
    while let Some(frame) = body.frame().await {
        match frame?.into_data() {
            Ok(data) => write_all(&stream, &data).await?,
            Err(frame) => trailers = frame.trailers_ref().map(convert::headers_out).transpose()?,
        }
    }
    drop(stream);
    Ok(OutgoingBody::finish(outgoing, trailers)?)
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
