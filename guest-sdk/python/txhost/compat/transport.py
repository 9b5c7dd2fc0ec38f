"""Makes httpx's own transports call through the host."""

import asyncio
from collections.abc import AsyncIterator, Iterator
from contextlib import closing, contextmanager
from typing import Any, TypeVar, cast

import httpx

from ..patching import expect
from ..runtime.loop import Loop
from .outbound import Call, CallError, Steps

T = TypeVar("T")


def install() -> None:
    expect(httpx, "HTTPTransport", "AsyncHTTPTransport")
    for theirs, ours, methods in (
        (httpx.HTTPTransport, _Sync, _SYNC_METHODS),
        (httpx.AsyncHTTPTransport, _Async, _ASYNC_METHODS),
    ):
        expect(theirs, *methods)
        for name in methods:
            setattr(theirs, name, getattr(ours, name))
        theirs.__init__ = _refuse_options  # type: ignore[method-assign, assignment]


_SYNC_METHODS = ["handle_request", "close", "__enter__", "__exit__"]
_ASYNC_METHODS = ["handle_async_request", "aclose", "__aenter__", "__aexit__"]


def _refuse_options(_: object, verify: object = True, **options: object) -> None:
    given = [name for name in ("cert", "proxy", "uds", "local_address") if options.get(name)]
    if given or verify is not True:
        name = given[0] if given else "verify"
        raise ValueError(f"the host makes the connection, so httpx cannot take {name}")


class _Sync(httpx.BaseTransport):
    def handle_request(self, request: httpx.Request) -> httpx.Response:
        request.read()
        return _block(_send(request))


class _Async(httpx.AsyncBaseTransport):
    async def handle_async_request(self, request: httpx.Request) -> httpx.Response:
        await request.aread()
        return await _wait(_send(request))


class _Body(httpx.SyncByteStream, httpx.AsyncByteStream):
    def __init__(self, call: Call) -> None:
        self._call = call

    def __iter__(self) -> Iterator[bytes]:
        while piece := _block(self._call.read()):
            yield piece

    async def __aiter__(self) -> AsyncIterator[bytes]:
        while piece := await _wait(self._call.read()):
            yield piece

    def close(self) -> None:
        self._call.close()

    async def aclose(self) -> None:
        self._call.close()


def _send(request: httpx.Request) -> Steps[httpx.Response]:
    url, timeouts = request.url, request.extensions.get("timeout", {})
    if url.scheme not in ("http", "https"):
        raise httpx.UnsupportedProtocol("the URL must start with http:// or https://")
    headers = [(name.decode(), value) for name, value in request.headers.raw]
    if "transfer-encoding" in request.headers:
        headers.append(("content-length", b"%d" % len(request.content)))
    call = Call()
    try:
        status, fields = yield from call.send(
            request.method,
            (url.scheme, url.netloc.decode(), url.raw_path.decode()),
            headers,
            request.content,
            (timeouts.get("connect"), timeouts.get("read")),
        )
    except BaseException:
        call.close()
        raise
    raw = [(name.encode(), value) for name, value in fields]
    return httpx.Response(status, headers=raw, stream=_Body(call))


def _block(steps: Steps[T]) -> T:
    with _as_httpx_errors():
        try:
            while True:
                next(steps).block()
        except StopIteration as end:
            return cast(T, end.value)


async def _wait(steps: Steps[T]) -> T:
    with _as_httpx_errors(), closing(steps):
        try:
            while True:
                await cast(Loop, asyncio.get_running_loop()).ready(next(steps))
        except StopIteration as end:
            return cast(T, end.value)


@contextmanager
def _as_httpx_errors() -> Iterator[None]:
    try:
        yield
    except CallError as error:
        code = str(error)
        kind: Any = httpx.RemoteProtocolError
        if code == "HttpRequestDenied":
            kind, code = httpx.ConnectError, "the component's allow_http does not list this origin"
        elif "Timeout" in code:
            is_connect = code in ("ConnectionTimeout", "DnsTimeout")
            kind = httpx.ConnectTimeout if is_connect else httpx.ReadTimeout
        elif code.startswith(("Dns", "Destination", "Tls", "ConnectionRefused")):
            kind = httpx.ConnectError
        raise kind(code) from None
