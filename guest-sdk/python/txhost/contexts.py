"""The host's handles that an invocation holds, by the context that they belong to."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from contextvars import ContextVar
from functools import cache
from typing import Any, Protocol

from wit_world.imports import db_session as wit

from .calls import call, wait
from .errors import DbError
from .runtime import loop

Key = tuple[str | None, wit.Role]


class Companion(Protocol):
    """An ORM's session, which holds changes back and remembers rows."""

    def before_call(self) -> None: ...
    def mirror(self, block: "Block") -> None: ...
    def after_block(self, block: "Block", is_kept: bool) -> None: ...
    def after_transaction(self, is_committed: bool) -> None: ...
    def commit(self) -> None: ...
    def before_last_commit(self) -> None: ...
    def leave(self) -> None: ...


class Link:
    """One of the host's sessions, with what is open on it."""

    def __init__(self, handle: wit.Session) -> None:
        self._handle = handle
        self.blocks: list[Block] = []
        self.resources: set[AbstractContextManager[Any]] = set()
        self.companion: Companion | None = None
        self.is_ended = False

    @property
    def handle(self) -> wit.Session:
        if self.is_ended:
            raise _ended()
        if self.blocks and not self.blocks[-1].opener.covers_this_task():
            message = "another task has a block open on this session, which could undo this call"
            raise DbError("invalid", "session-busy", f"{message}; use new_context() in each task")
        return self._handle

    @property
    def in_transaction(self) -> bool:
        return not self.is_ended and self._handle.state().in_transaction

    @property
    def has_failed(self) -> bool:
        return self._handle.state().failed

    def release(self, resource: AbstractContextManager[Any]) -> None:
        if resource in self.resources:
            self.resources.remove(resource)
            resource.__exit__(None, None, None)

    def end(self) -> None:
        # Set first, so that the ORM's own rollback reaches nothing.
        self.is_ended = True
        if self.companion:
            self.companion.leave()
        for block in reversed(self.blocks):
            self.release(block.handle)
        for resource in [*self.resources]:
            self.release(resource)
        self._handle.__exit__(None, None, None)


class Block:
    """An atomic or savepoint block, which is open once this is made."""

    def __init__(self, link: Link, handle: wit.Block, opened: wit.Pending) -> None:
        self._link, self.handle, self.opener = link, handle, loop.Moment()
        link.resources.add(handle)
        try:
            wait(opened)
        except DbError:
            link.release(handle)
            raise
        link.blocks.append(self)

    def keep(self) -> None:
        self._end(self.handle.keep)

    def undo(self) -> None:
        self._end(self.handle.undo)

    def _end(self, how: Callable[[], wit.Pending]) -> None:
        if self._link.is_ended or self not in self._link.blocks:
            raise _ended()
        try:
            wait(how())
        finally:
            self._link.blocks.remove(self)
            self._link.release(self.handle)


class Context:
    """Sessions that end together. The host's handle is made at the first call."""

    def __init__(self, parent: "Context | None", may_share: bool = False) -> None:
        """With `may_share`, it uses its parent's sessions in a test that allows no others."""
        self._parent, self._may_share = parent, may_share
        self._handle: wit.Context | None = None
        self._links: dict[Key, Link] = {}
        self.is_ended = False
        self.lost_work = False
        _contexts[self] = None

    def link(self, key: Key) -> Link:
        if self.is_ended:
            raise _ended()
        # The first database has two names.
        key = (_first_database() if key[0] is None else key[0], key[1])
        link = self._links.get(key)
        if link is None:
            wit.read_money_as_text()
            handle = self._own_handle()
            try:
                link = self._links[key] = Link(call(handle.open if handle else wit.open, *key))
            except DbError as error:
                if self._parent and self._may_share and error.reason == "shared-test-mode":
                    return self._parent.link(key)
                raise
        return link

    def _own_handle(self) -> wit.Context | None:
        if self._parent and not self._handle and not self.is_ended:
            self._handle = wit.Context(self._parent._own_handle())
        return self._handle

    def flush(self) -> None:
        for link in [*self._links.values()]:
            if link.companion:
                link.companion.before_last_commit()

    def commit(self) -> None:
        self.flush()
        if self._handle:
            wait(self._handle.commit())

    def close(self) -> None:
        """Rolls back what is not committed, and waits until its locks are gone."""
        try:
            if self._handle and any(link.in_transaction for link in self._links.values()):
                with suppress(DbError):
                    wait(self._handle.rollback())
        finally:
            self.drop()

    def drop(self) -> None:
        if self.is_ended:
            return
        self.is_ended = True
        del _contexts[self]
        for link in [*self._links.values()]:
            self.lost_work |= bool(self._parent) and link.in_transaction
            link.end()
        if self._handle:
            self._handle.__exit__(None, None, None)
            self._handle = None


_first_database = cache(wit.default_database)
# The invocation's own comes first. Nothing is here while modules load.
_contexts: dict[Context, None] = {}
_entered: ContextVar[Context | None] = ContextVar("txhost.context", default=None)


def current() -> Context:
    if not _contexts:
        raise RuntimeError(
            "there is no database while modules load; use it only in handlers, jobs and lifespans"
        )
    return _entered.get() or next(iter(_contexts))


@contextmanager
def entered(context: Context) -> Iterator[None]:
    outer = _entered.get()
    _entered.set(context)
    try:
        yield
    finally:
        # A token would not do: a framework may run the two halves in different copies.
        _entered.set(outer)


def begin_invocation() -> Context:
    return Context(None)


def end_invocation() -> None:
    """Drops every handle, so that the host can keep the instance for another invocation."""
    for context in reversed([*_contexts]):
        context.drop()


def _ended() -> DbError:
    return DbError("invalid", "already-ended", "this belongs to a context that has ended")
