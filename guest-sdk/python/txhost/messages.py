"""Requests and responses."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from http import HTTPStatus
from typing import Any

from . import jsontext
from .errors import DbError, HttpError, log

Headers = Mapping[str, str] | Iterable[tuple[str, str]]

_TITLES = {status.value: status.phrase for status in HTTPStatus}


@dataclass(frozen=True)
class Request:
    """A whole request. `path` is still percent-encoded, and header names are in lower case."""

    method: str
    path: str
    query: dict[str, str]
    headers: dict[str, str]
    body: bytes

    def json(self) -> Any:
        """The body as JSON. Another media type is a 415, and malformed JSON a 400."""
        media_type = self.headers.get("content-type", "").partition(";")[0].strip().lower()
        if media_type != "application/json" and not media_type.endswith("+json"):
            raise HttpError(415, "the content-type must be application/json")
        try:
            return jsontext.loads(self.body.decode())
        except (ValueError, ArithmeticError, RecursionError):
            raise HttpError(400, "the body is not valid JSON") from None


class Response:
    """A response. A status below 400 commits the transaction."""

    def __init__(self, body: bytes | str = b"", status: int = 200, headers: Headers = ()) -> None:
        if status not in range(200, 600):
            raise ValueError(f"{status!r} is not the status of a response")
        self.status = status
        self.body = body.encode() if isinstance(body, str) else bytes(memoryview(body))
        self.headers = list(headers.items() if isinstance(headers, Mapping) else headers)
        if isinstance(body, str):
            self._default_type("text/plain; charset=utf-8")

    @classmethod
    def json(cls, value: object, status: int = 200, headers: Headers = ()) -> "Response":
        """A response whose body is `value` as JSON."""
        response = cls(jsontext.dumps(value).encode(), status, headers)
        response._default_type("application/json")
        return response

    def _default_type(self, media_type: str) -> None:
        if all(name.lower() != "content-type" for name, _ in self.headers):
            self.headers.append(("content-type", media_type))


def to_response(result: object) -> Response:
    """The response for what a handler returned."""
    if isinstance(result, tuple):
        # Sent as an array, `(problem, 400)` would be a 200 and commit.
        raise TypeError("a handler returned a tuple; use Response.json(value, status)")
    if isinstance(result, BaseException):
        raise result
    if result is None:
        return Response(status=204)
    return result if isinstance(result, Response) else Response.json(result)


def problem(error: Exception) -> Response:
    """The response for an exception. The client sees only the message of an `HttpError`."""
    status = error.status if isinstance(error, HttpError | DbError) else 500
    body = {"status": status, "title": _TITLES.get(status)}
    if isinstance(error, HttpError):
        body["detail"] = error.message
    else:
        log(error)
    return Response.json(body, status, {"content-type": "application/problem+json"})
