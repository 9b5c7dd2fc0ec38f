"""Parts of the standard library that need an operating system."""

import hashlib
import json
import socket
import sys
import tempfile
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, NoReturn

from .. import jsontext
from ..patching import replace
from . import hashing, ssl


def patch() -> None:
    sys.modules["ssl"] = ssl
    # Without OpenSSL, `hashlib` has neither of these to replace.
    vars(hashlib).update(pbkdf2_hmac=hashing.pbkdf2_hmac, scrypt=hashing.scrypt)
    replacements: list[tuple[object, str, object]] = [
        (json.JSONDecoder, "raw_decode", _raw_decode),
        (socket, "create_connection", _no_sockets),
        (socket, "getaddrinfo", _no_sockets),
        # An upload stays in memory, as there is no disk to move it to.
        (tempfile.SpooledTemporaryFile, "rollover", lambda _: None),
        (ThreadPoolExecutor, "submit", _run_at_once),
    ]
    for owner, name, replacement in replacements:
        replace(owner, name, replacement)


_unbounded_raw_decode = json.JSONDecoder.raw_decode


def _raw_decode(decoder: json.JSONDecoder, s: str, idx: int = 0) -> tuple[Any, int]:
    jsontext.refuse_deep(s)
    return _unbounded_raw_decode(decoder, s, idx)


def _no_sockets(*_: object, **__: object) -> NoReturn:
    raise OSError("a guest has no sockets; call other services with httpx")


def _run_at_once(_: object, work: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Future[Any]:
    future: Future[Any] = Future()
    try:
        future.set_result(work(*args, **kwargs))
    except Exception as error:
        future.set_exception(error)
    return future
