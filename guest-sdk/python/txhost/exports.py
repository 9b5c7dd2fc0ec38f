"""The component's exports, which serve the `app` of the project's `app.py`."""

import codecs
import sys
from collections.abc import Iterator
from importlib import import_module

from componentize_py_types import Err
from wit_world import exports
from wit_world.exports import request_handler as wit

from . import exchange, jsontext
from .application import App, Job
from .errors import log
from .messages import problem
from .sessions import forget_sessions

# An instance has no files, so what the standard library imports on demand must be loaded now.
for _module in ("_strptime", "ast", "unicodedata"):
    import_module(_module)
for _codec in ("ascii", "cp1252", "idna", "latin-1", "punycode", "utf-8-sig", "utf-16"):
    codecs.lookup(_codec)


def _load() -> App:
    app = getattr(import_module("app"), "app", None)
    if not isinstance(app, App):
        raise TypeError("app.py must define `app = txhost.App()`")
    return app


_app = _load()


class RequestHandler(exports.RequestHandler):
    # The bindings make a new object for each call.
    _rest: Iterator[bytes] = iter(())

    def handle(self, request: wit.Request) -> wit.Response:
        try:
            response = _app.router.dispatch(exchange.receive(request))
            start, RequestHandler._rest = exchange.prepare(response)
        except Exception as error:
            start, RequestHandler._rest = exchange.prepare(problem(error))
        _end_invocation()
        return start

    def next_part(self) -> wit.Part:
        data = next(self._rest, None)
        return wit.Part_End(b"") if data is None else wit.Part_Data(data)


class JobHandler(exports.JobHandler):
    def names(self) -> list[str]:
        return list(_app.jobs)

    def run(self, name: str, payload: str, job_id: int, attempt: int) -> None:
        if name not in _app.jobs:
            raise Err(f"there is no job named {name}")
        try:
            _app.jobs[name](Job(jsontext.loads(payload), job_id, attempt))
        except Exception as error:
            log(error)
            raise Err(f"{type(error).__name__}: {error}") from None
        finally:
            _end_invocation()


def _end_invocation() -> None:
    forget_sessions()
    # The interpreter never exits, so nothing else would write its buffers.
    sys.stdout.flush()
    sys.stderr.flush()
