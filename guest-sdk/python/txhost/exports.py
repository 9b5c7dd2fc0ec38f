"""The component's exports, which serve the `app` of the project's `app.py`."""

import codecs
import sys
from importlib import import_module

from componentize_py_types import Err
from wit_world import exports
from wit_world.imports import types

from . import jsontext, wasi_http
from .application import App, Job
from .errors import log
from .messages import problem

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


class IncomingHandler(exports.IncomingHandler):
    def handle(self, request: types.IncomingRequest, response_out: types.ResponseOutparam) -> None:
        try:
            response = _app.router.dispatch(wasi_http.receive(request))
            head = wasi_http.prepare(response)
        except Exception as error:
            response = problem(error)
            head = wasi_http.prepare(response)
        _flush()
        wasi_http.send(head, response.body, response_out)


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
            _flush()


def _flush() -> None:
    # The interpreter never exits, so nothing else would write its buffers.
    sys.stdout.flush()
    sys.stderr.flush()
