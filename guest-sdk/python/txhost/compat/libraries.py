"""Changes to libraries that count on threads, greenlets or sockets, by the module to change."""

from collections.abc import Callable
from contextlib import nullcontext
from contextvars import copy_context
from importlib import import_module
from types import SimpleNamespace
from typing import Any

from ..errors import status_of
from ..patching import expect, replace


def _anyio_threads(module: Any) -> None:
    async def run_sync(work: Callable[..., Any], *args: Any, **_: Any) -> Any:
        return copy_context().run(work, *args)

    replace(module, "run_sync", run_sync)


def _anyio_from_threads(module: Any) -> None:
    replace(module, "run", lambda work, *args, **_: _await_at_once(work(*args)))
    replace(module, "run_sync", lambda work, *args, **_: work(*args))


def _await_at_once(awaitable: Any) -> Any:
    steps = awaitable.__await__()
    try:
        # `sleep(0)` yields None, and only gives others a turn.
        while next(steps) is None:
            pass
    except StopIteration as end:
        return end.value
    steps.close()
    raise RuntimeError("plain code cannot wait for async code in a guest, which has no threads")


def _sqlalchemy_greenlets(module: Any) -> None:
    # The driver blocks, so nothing under this call ever awaits.
    async def greenlet_spawn(
        work: Callable[..., Any], *args: Any, _require_await: bool = False, **kwargs: Any
    ) -> Any:
        return work(*args, **kwargs)

    replace(module, "greenlet_spawn", greenlet_spawn)
    replace(module, "AsyncAdaptedLock", nullcontext)
    replace(module, "await_only", _await_at_once)
    # Only SQLAlchemy 2.0 has `have_greenlet`, and the other two names came with 2.1.
    if not hasattr(module, "have_greenlet"):
        shim = SimpleNamespace(
            _initialize=lambda **_: None, _has_greenlet=False, getcurrent=lambda: None
        )
        replace(module, "await_", _await_at_once)
        replace(module, "_concurrency_shim", shim)


def _sqlalchemy_dialects(module: Any) -> None:
    expect(module, "registry.register")
    module.registry.register("postgresql.txhost", "txhost.sqlalchemy.dialect", "Dialect")


def _flask_errors(module: Any) -> None:
    def handle_exception(app: object, *args: Any) -> Any:
        if status_of(args[-1]) != 500:
            raise args[-1]
        return answer_500(app, *args)

    expect(module, "Flask")
    answer_500 = replace(module.Flask, "handle_exception", handle_exception)


PATCHES: dict[str, Callable[[Any], None]] = {
    "anyio.from_thread": _anyio_from_threads,
    "anyio.to_thread": _anyio_threads,
    "flask.app": _flask_errors,
    "httpx": lambda _: import_module("txhost.compat.transport").install(),
    "sqlalchemy.dialects": _sqlalchemy_dialects,
    "sqlalchemy.util.concurrency": _sqlalchemy_greenlets,
}
