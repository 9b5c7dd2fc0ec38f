"""A component's routes and jobs."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeVar

from .router import Handler, Router


@dataclass(frozen=True)
class Job:
    """One attempt at a job. `id` is the same in every attempt, and `attempt` counts from 1."""

    payload: Any
    id: int
    attempt: int


JobHandler = Callable[[Job], object]
H = TypeVar("H", bound=Handler)
J = TypeVar("J", bound=JobHandler)


class App:
    """What `app.py` provides under the name `app`."""

    def __init__(self) -> None:
        self.router = Router()
        self.jobs: dict[str, JobHandler] = {}

    def route(self, method: str, pattern: str) -> Callable[[H], H]:
        """Adds a handler. It gets the request, and each `{name}` or `{name:int}` by keyword."""

        def add(handler: H) -> H:
            _require_plain(handler)
            self.router.add(method, pattern, handler)
            return handler

        return add

    def get(self, pattern: str) -> Callable[[H], H]:
        return self.route("GET", pattern)

    def post(self, pattern: str) -> Callable[[H], H]:
        return self.route("POST", pattern)

    def put(self, pattern: str) -> Callable[[H], H]:
        return self.route("PUT", pattern)

    def patch(self, pattern: str) -> Callable[[H], H]:
        return self.route("PATCH", pattern)

    def delete(self, pattern: str) -> Callable[[H], H]:
        return self.route("DELETE", pattern)

    def job(self, name: str) -> Callable[[J], J]:
        """Adds a job. An exception rolls it back, and it is tried again later."""

        def add(handler: J) -> J:
            _require_plain(handler)
            if name in self.jobs:
                raise ValueError(f"two jobs are named {name}")
            self.jobs[name] = handler
            return handler

        return add


def _require_plain(handler: Handler) -> None:
    # Calling one of these runs none of its body, so a job would succeed without its work.
    lazy = (inspect.iscoroutinefunction, inspect.isgeneratorfunction, inspect.isasyncgenfunction)
    if any(test(handler) for test in lazy):
        raise TypeError("a handler must be a plain function, with no async and no yield")
