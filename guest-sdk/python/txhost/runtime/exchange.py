"""Requests from the host's `request-handler`, and responses to it."""

import re
from collections.abc import AsyncIterable, Generator, Iterable, Iterator
from dataclasses import dataclass

from wit_world.exports import request_handler as wit
from wit_world.imports import request_body

from ..calls import hold
from ..messages import Response
from . import loop

# A shorter response is held until the app has ended, so that an error can still replace it.
MAX_PART_BYTES = 1 << 20
_NAME = re.compile(r"[-!#$%&'*+.^_`|~0-9A-Za-z]+")
_CONTROL = re.compile(r"[\x00-\x08\x0a-\x1f\x7f]")


class Incoming:
    def __init__(self, request: wit.Request) -> None:
        self.method = request.method
        self.path, _, self.query = request.target.partition("?")
        lines = request.headers.decode("latin-1").split("\n")[:-1]
        self.headers = [line.partition(":")[::2] for line in lines]
        self.first_piece, self.goes_on = request.body, request.goes_on

    def header(self, wanted: str) -> str | None:
        for name, value in self.headers:
            if name == wanted:
                return value
        return None

    def later_pieces(self) -> Iterator[bytes]:
        return iter(request_body.read, b"") if self.goes_on else iter(())

    def body(self) -> bytes:
        return b"".join([self.first_piece, *self.later_pieces()])


@dataclass
class Head:
    status: int
    headers: list[tuple[str, str]]

    @property
    def is_event_stream(self) -> bool:
        for name, value in self.headers:
            if name.lower() == "content-type":
                return value.lower().startswith("text/event-stream")
        return False

    def packed(self) -> bytes:
        if self.status not in range(200, 600):
            raise ValueError(f"{self.status!r} is not the status of a response")
        for name, value in self.headers:
            if not _NAME.fullmatch(name) or _CONTROL.search(value):
                raise ValueError(f"the header {name!r} is malformed")
        return "".join([f"{name}:{value}\n" for name, value in self.headers]).encode("latin-1")


# A head, and then the body. It ends once the app has.
Events = Generator[Head | bytes, None, None]


def events_of(response: Response) -> Events:
    yield Head(response.status, response.headers)
    for part in _iterate(response.parts):
        yield part.encode() if isinstance(part, str) else part
    yield response.body


def _iterate(parts: Iterable[bytes | str] | AsyncIterable[bytes | str]) -> Iterator[bytes | str]:
    if not isinstance(parts, AsyncIterable):
        yield from parts
        return
    iterator = aiter(parts)
    while (part := loop.run(anext(iterator, None))) is not None:
        yield part


class Outgoing:
    """Cuts an app's events into the host's calls."""

    def __init__(self, events: Events) -> None:
        self._events = events
        head = next(events)
        assert isinstance(head, Head)
        self.status, self._headers = int(head.status), head.packed()
        self._is_event_stream = head.is_event_stream
        self._unsent = bytearray()
        self.has_app_ended = False

    def gather(self) -> None:
        """Runs the app until it ends or has enough to send."""
        if len(self._unsent) >= MAX_PART_BYTES:
            return
        for part in self._events:
            assert not isinstance(part, Head)
            # One long part is often the last.
            was_full = len(self._unsent) >= MAX_PART_BYTES
            self._unsent += part
            if was_full or self._is_event_stream:
                return
        self.has_app_ended = True

    def start(self) -> wit.Response:
        hold(self._headers)
        self._hold_part()
        return wit.Response(self.status, b"", b"", bool(self._unsent) or not self.has_app_ended)

    def next_part(self) -> wit.Part:
        if self.has_app_ended and not self._unsent:
            return wit.Part_End(b"")
        self._hold_part()
        return wit.Part_Data(b"")

    def _hold_part(self) -> None:
        hold(self._unsent[:MAX_PART_BYTES])
        del self._unsent[:MAX_PART_BYTES]

    def close(self) -> None:
        self._events.close()
