"""Requests from `wasi:http`, and responses to it."""

from urllib.parse import parse_qsl

from componentize_py_types import Err, Ok
from wit_world.imports import streams, types

from .messages import Request, Response

_READ_SIZE = 1 << 16
# The most that `blocking-write-and-flush` takes.
_WRITE_SIZE = 4096


def receive(incoming: types.IncomingRequest) -> Request:
    path, _, query = (incoming.path_with_query() or "/").partition("?")
    return Request(
        _method(incoming.method()),
        path,
        dict(parse_qsl(query, keep_blank_values=True)),
        _headers(incoming),
        _body(incoming),
    )


def prepare(response: Response) -> types.OutgoingResponse:
    """The head of a response. Nothing is sent yet, so a failure can still become a 500."""
    fields = types.Fields()
    for name, value in response.headers:
        try:
            fields.append(name, value.encode("latin-1"))
        except Err:
            raise ValueError(f"the header {name!r} is malformed or not allowed") from None
    head = types.OutgoingResponse(fields)
    head.set_status_code(response.status)
    return head


def send(head: types.OutgoingResponse, content: bytes, reply: types.ResponseOutparam) -> None:
    body = head.body()
    types.ResponseOutparam.set(reply, Ok(head))
    with body.write() as stream:
        for start in range(0, len(content), _WRITE_SIZE):
            stream.blocking_write_and_flush(content[start : start + _WRITE_SIZE])
    try:
        types.OutgoingBody.finish(body, None)
    except Err as failure:
        # HEAD and 304 give the length of a body that they leave out. The host knows when they may.
        if content or not isinstance(failure.value, types.ErrorCode_HttpResponseBodySize):
            raise


def _method(method: types.Method) -> str:
    if isinstance(method, types.Method_Other):
        return method.value
    return type(method).__name__.removeprefix("Method_").upper()


def _headers(incoming: types.IncomingRequest) -> dict[str, str]:
    headers: dict[str, str] = {}
    with incoming.headers() as fields:
        for name, raw in fields.entries():
            value = raw.decode("latin-1")
            separator = "; " if name == "cookie" else ", "
            headers[name] = headers[name] + separator + value if name in headers else value
    if authority := incoming.authority():
        headers["host"] = authority
    return headers


def _body(incoming: types.IncomingRequest) -> bytes:
    chunks = []
    with incoming.consume() as body, body.stream() as stream:
        try:
            while True:
                chunks.append(stream.blocking_read(_READ_SIZE))
        except Err as end:
            if not isinstance(end.value, streams.StreamError_Closed):
                raise OSError("the request body could not be read") from None
    return b"".join(chunks)
