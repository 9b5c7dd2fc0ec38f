"""The component's exports, which serve the project's app."""

import decimal
import os
import sys
from collections.abc import Callable
from contextlib import suppress
from contextvars import copy_context
from typing import ClassVar, TypeVar

from componentize_py_types import Err
from wit_world import exports
from wit_world.exports import request_handler as wit

from . import contexts
from .errors import log
from .messages import problem
from .runtime import loop
from .runtime.exchange import Incoming, Outgoing, events_of
from .runtime.loading import Loader
from .runtime.service import Service

T = TypeVar("T")

_loader = Loader()


class _Invocation:
    def __init__(self) -> None:
        self.service = _service()
        self._context = contexts.begin_invocation()
        # What a handler sets in a ContextVar must not reach the next one.
        self._variables = copy_context()
        self.run(lambda: decimal.setcontext(decimal.getcontext().copy()))

    def run(self, work: Callable[[], T]) -> T:
        return self._variables.run(work)

    def finish(self, succeeded: bool) -> None:
        if succeeded:
            self.run(loop.check_tasks)
            self.run(self._context.flush)
        self.end()

    def end(self) -> None:
        self.run(loop.cancel_tasks)
        contexts.end_invocation()
        _flush_output()


class RequestHandler(exports.RequestHandler):
    # The bindings make a new object for each call.
    _flowing: ClassVar[tuple[_Invocation, Outgoing]]

    def handle(self, request: wit.Request) -> wit.Response:
        invocation, outgoing = _Invocation(), None
        try:
            outgoing = invocation.run(lambda: Outgoing(invocation.service.serve(Incoming(request))))
            _advance(invocation, outgoing)
        except BaseException as error:
            if outgoing:
                with suppress(Exception):
                    invocation.run(outgoing.close)
            outgoing = Outgoing(events_of(problem(error)))
            _advance(invocation, outgoing)
        RequestHandler._flowing = invocation, outgoing
        return outgoing.start()

    def next_part(self) -> wit.Part:
        invocation, outgoing = self._flowing
        try:
            _advance(invocation, outgoing)
        except BaseException as error:
            invocation.end()
            raise _failure(error) from None
        return outgoing.next_part()


class JobHandler(exports.JobHandler):
    def names(self) -> list[str]:
        return list(_service().jobs)

    def run(self, name: str, payload: str, job_id: int, attempt: int) -> None:
        invocation = _Invocation()
        try:
            invocation.run(lambda: invocation.service.run(name, payload, job_id, attempt))
            invocation.finish(succeeded=True)
        except BaseException as error:
            invocation.end()
            raise _failure(error) from None


class Preload(exports.Preload):
    def load(self) -> None:
        _service()
        try:
            _loader.prepare_image()
        except Exception as error:
            # The app may work all the same, as with a mapper that a handler's import completes.
            raise _failure(error) from None
        _flush_output()


def _advance(invocation: _Invocation, outgoing: Outgoing) -> None:
    if not outgoing.has_app_ended:
        invocation.run(outgoing.gather)
        if outgoing.has_app_ended:
            invocation.finish(outgoing.status < 400)
    _flush_output()


def _service() -> Service:
    try:
        return _loader.service()
    except BaseException as error:
        log(error)
        if "\n" in str(error):
            # The host repeats the last line as the cause.
            print(f"{type(error).__name__}:", *str(error).split(), file=sys.stderr)
        _flush_output()
        # Half of the modules have run, so this instance is of no more use.
        os._exit(1)


def _failure(error: BaseException) -> Err[str]:
    log(error)
    _flush_output()
    return Err(f"{type(error).__name__}: {error}".encode(errors="replace").decode())


def _flush_output() -> None:
    # The interpreter never exits, so nothing else would write its buffers.
    sys.stdout.flush()
    sys.stderr.flush()
