"""An asyncio event loop that waits on WASI's pollables, as an instance has no sockets."""

import asyncio
from collections.abc import Awaitable, Callable
from itertools import count
from typing import Any, TypeVar

from wit_world.imports import monotonic_clock, poll

from ..patching import expect, expect_used, replace

T = TypeVar("T")
Task = asyncio.Task[Any]

_ticks = count()
# The attribute of a task that has the `Moment` at which it was made.
_BIRTH = "_txhost_birth"
# This invocation's tasks that are running, or have failed.
_tasks: dict[Task, None] = {}
# Enough for cancelled tasks and closed generators to unwind.
_LAST_TURNS = 100


class Moment:
    """The running task, and now."""

    def __init__(self) -> None:
        self.task = _current_task()
        self.birth: Moment | None = getattr(self.task, _BIRTH, None)
        self.tick = next(_ticks)

    def covers_this_task(self) -> bool:
        """Whether the running task is that one, was started by it since, or has outlived it."""
        if self.task and self.task.done():
            return True
        moment: Moment | None = Moment()
        while moment and moment.tick > self.tick:
            if moment.task is self.task:
                return True
            moment = moment.birth
        return False


def _current_task() -> Task | None:
    return asyncio.current_task() if asyncio._get_running_loop() else None


class Loop(asyncio.BaseEventLoop):
    def __init__(self) -> None:
        super().__init__()
        self._selector = self
        self._waiting: dict[asyncio.Future[None], poll.Pollable] = {}

    def create_task(self, coro: Any, **options: Any) -> Task:
        task = self.create_main_task(coro, **options)
        task.add_done_callback(_forget_unless_failed)
        return task

    def create_main_task(self, coro: Any, **options: Any) -> Task:
        """The task stays listed until the invocation ends, which saves the loop a turn."""
        birth = Moment()
        task = super().create_task(coro, **options)
        setattr(task, _BIRTH, birth)
        _tasks[task] = None
        return task

    async def ready(self, pollable: poll.Pollable) -> None:
        future = self.create_future()
        self._waiting[future] = pollable
        try:
            await future
        finally:
            del self._waiting[future]

    def select(self, timeout: float | None) -> list[asyncio.Future[None]]:
        futures = [future for future in self._waiting if not future.done()]
        if not futures and timeout == 0:
            return []
        pollables = [self._waiting[future] for future in futures]
        if timeout is not None:
            with monotonic_clock.subscribe_duration(int(timeout * 1e9)) as timer:
                ready = poll.poll([*pollables, timer])
        elif pollables:
            ready = poll.poll(pollables)
        else:
            raise RuntimeError("every task waits, and nothing is left that could wake one")
        return [futures[index] for index in ready if index < len(futures)]

    def _process_events(self, futures: list[asyncio.Future[None]]) -> None:
        for future in futures:
            future.set_result(None)

    def _write_to_self(self) -> None:
        """No other thread could need to wake it."""

    async def shutdown_default_executor(self, timeout: float | None = None) -> None:
        """The executor has no threads to wait for."""

    def run_until(self, is_done: Callable[[], object]) -> None:
        """Whatever makes `is_done` true must call `stop`."""
        while not is_done():
            self.run_forever()

    def settle(self) -> None:
        """Runs what is ready, and waits for nothing."""
        for _ in range(_LAST_TURNS):
            if not self._ready:  # type: ignore[attr-defined]
                return
            self.stop()
            self.run_forever()


def _forget_unless_failed(task: Task) -> None:
    if not task._log_traceback:
        _tasks.pop(task, None)


loop = Loop()


def install() -> None:
    """Makes `asyncio.run` and its like use such loops."""
    _check_internals()
    events: Any = asyncio.events
    # The bindings claim the thread for a loop of their own, which needs an async host.
    events._set_running_loop(None)
    replace(type(events._get_event_loop_policy()), "_loop_factory", Loop)
    asyncio.set_event_loop(loop)


def _check_internals() -> None:
    """The private names of asyncio that this module reads or overrides."""
    base: Any = asyncio.BaseEventLoop
    expect(asyncio, "_get_running_loop", "Task._log_traceback")
    expect(asyncio.events, "_get_event_loop_policy", "_set_running_loop")
    expect(base, "_process_events", "_run_once", "_write_to_self")
    for name in ("_ready", "_scheduled", "_selector"):
        expect_used(base._run_once, name)


def run(work: Awaitable[T]) -> T:
    return loop.run_until_complete(work)


def outlive_invocations(task: Task) -> None:
    _tasks.pop(task, None)


def check_tasks() -> None:
    """Raises if a task has not ended, or has failed and nobody asked."""
    loop.settle()
    for task in _tasks:
        if not task.done():
            name = getattr(task.get_coro(), "__qualname__", task.get_name())
            raise RuntimeError(f"the task {name} is still pending; await it, or enqueue a job")
        if task._log_traceback and (error := task.exception()):
            raise RuntimeError("a task failed, and nothing awaited it") from error
    if any(not timer.cancelled() for timer in loop._scheduled):  # type: ignore[attr-defined]
        raise RuntimeError("a callback from call_later has yet to run; enqueue a job instead")
    if _failures:
        raise RuntimeError("a callback failed") from _failures[0]


def cancel_tasks() -> None:
    """Leaves nothing that would run in a later invocation."""
    for _ in range(_LAST_TURNS):
        if not any([task.cancel() for task in _tasks]):  # noqa: C419
            break
        loop.settle()
    for timer in loop._scheduled:  # type: ignore[attr-defined]
        timer.cancel()
    loop._ready.clear()  # type: ignore[attr-defined]
    _tasks.clear()
    _failures.clear()


def _note_failure(_: asyncio.AbstractEventLoop, context: dict[str, Any]) -> None:
    if "handle" in context:
        _failures[:] = _failures or [context["exception"]]
    else:
        loop.default_exception_handler(context)


_failures: list[BaseException] = []
loop.set_exception_handler(_note_failure)
