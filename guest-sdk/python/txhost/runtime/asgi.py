"""Serves an ASGI 3 app."""

import asyncio
from collections import deque
from collections.abc import Awaitable, Callable, MutableMapping
from contextlib import closing
from typing import Any

from ..contexts import Context, current, entered
from ..errors import log, status_of
from ..messages import decode_path
from .exchange import MAX_PART_BYTES, Events, Head, Incoming
from .loop import check_tasks, loop, outlive_invocations

Message = MutableMapping[str, Any]
Receive = Callable[[], Awaitable[Message]]
Send = Callable[[Message], Awaitable[None]]
App = Callable[[Message, Receive, Send], Awaitable[None]]

_VERSIONS = {"version": "3.0", "spec_version": "2.4"}


class Server:
    def __init__(self, app: App) -> None:
        self._app = app
        self._state: dict[str, Any] | None = None
        self._lifespan: asyncio.Task[None] | None = None

    def start(self) -> dict[str, Any]:
        """Runs the lifespan's start-up, once in each instance. An instance has no shutdown."""
        if self._state is None:
            # Its writes must not share the fate of whichever request came first.
            with closing(Context(current(), may_share=True)) as context, entered(context):
                state = self._start_lifespan()
                context.commit()
            self._state = state
        return self._state

    def _start_lifespan(self) -> dict[str, Any]:
        scope: Message = {"type": "lifespan", "asgi": _VERSIONS, "state": {}}
        unread, answers = [{"type": "lifespan.startup"}], []

        async def receive() -> Message:
            return unread.pop() if unread else await loop.create_future()

        async def send(message: Message) -> None:
            answers.append(message)
            loop.stop()

        task = self._lifespan = _spawn(self._app, scope, receive, send)
        loop.run_until(lambda: answers or task.done())
        outlive_invocations(task)
        error = task.exception() if task.done() else None
        # An app that knows no lifespan fails before it reads.
        if error and not unread:
            raise RuntimeError("the app's lifespan failed") from error
        if answers and answers[0]["type"] == "lifespan.startup.failed":
            raise RuntimeError(f"the app's lifespan failed: {answers[0].get('message')}")
        try:
            check_tasks()
        except RuntimeError as error:
            raise RuntimeError("the app's lifespan cannot leave a task running") from error
        return dict(scope["state"])

    def serve(self, request: Incoming) -> Events:
        client = request.header("txhost-client")
        scope = {
            "type": "http",
            "asgi": _VERSIONS,
            "http_version": "1.1",
            "method": request.method,
            "scheme": request.header("txhost-scheme") or "http",
            "path": decode_path(request.path),
            "raw_path": request.path.encode(),
            "query_string": request.query.encode(),
            "root_path": "",
            "headers": [(n.encode(), value.encode("latin-1")) for n, value in request.headers],
            "client": (client, 0) if client else None,
            "server": None,
            "state": {**self.start()},
        }
        return _Exchange(request).run(self._app, scope)


def _spawn(app: App, scope: Message, receive: Receive, send: Send) -> asyncio.Task[None]:
    async def run_app() -> None:
        try:
            await app(scope, receive, send)
        finally:
            loop.stop()

    return loop.create_main_task(run_app())


class _Exchange:
    def __init__(self, request: Incoming) -> None:
        self._pieces = request.later_pieces()
        self._next_piece: bytes | None = request.first_piece
        self._head: Head | None = None
        self._unsent: deque[Head | bytes] = deque()
        self._room = MAX_PART_BYTES
        self._has_room = asyncio.Event()
        self._has_room.set()
        self._is_complete = asyncio.Event()

    def run(self, app: App, scope: Message) -> Events:
        task = _spawn(app, scope, self._receive, self._send)
        while True:
            loop.run_until(lambda: task.done() or not self._has_room.is_set())
            if task.done():
                break
            while self._unsent:
                yield self._unsent.popleft()
            self._has_room.set()
        try:
            task.result()
        except Exception as error:
            if not self._is_own_error_page(error):
                raise
            log(error)
        if not self._is_complete.is_set():
            raise RuntimeError("the app returned before its response was complete")
        yield from self._unsent

    def _is_own_error_page(self, error: Exception) -> bool:
        """Starlette sends its 500, or its handler's answer, and then raises."""
        is_error_page = self._head and self._head.status >= 400 and self._is_complete.is_set()
        return bool(is_error_page) and status_of(error) == 500

    async def _receive(self) -> Message:
        if self._next_piece is None:
            await self._is_complete.wait()
            return {"type": "http.disconnect"}
        piece, self._next_piece = self._next_piece, next(self._pieces, None)
        return {"type": "http.request", "body": piece, "more_body": self._next_piece is not None}

    async def _send(self, message: Message) -> None:
        expected = "http.response.body" if self._head else "http.response.start"
        if message["type"] != expected or self._is_complete.is_set():
            raise RuntimeError(f"the app sent {message['type']} out of turn")
        if self._head is None:
            fields = message.get("headers", ())
            headers = [(name.decode("latin-1"), value.decode("latin-1")) for name, value in fields]
            self._head = Head(message["status"], headers)
            self._unsent.append(self._head)
            self._room = 0 if self._head.is_event_stream else MAX_PART_BYTES
            body = b""
        else:
            body = bytes(message.get("body", b""))
            if not message.get("more_body"):
                self._is_complete.set()
        self._unsent.append(body)
        was_full, self._room = self._room <= 0, self._room - len(body)
        if was_full and not self._is_complete.is_set():
            self._has_room.clear()
            loop.stop()
            await self._has_room.wait()
