"""The invocation's sessions."""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from datetime import timedelta
from math import ceil
from typing import Literal

from wit_world.imports import db_session as wit

from . import jsontext
from .calls import call, wait
from .encode import Params, encode_params
from .errors import DbError
from .notices import Notice
from .rows import Rows

AtomicMode = Literal["commit", "rollback", "append", "raise"]
Isolation = Literal["read-committed", "repeatable-read", "serializable"]

_handles: dict[tuple[str | None, wit.Role], wit.Session] = {}


class Session:
    """A series of transactions on one database. The host ends the last of them."""

    def __init__(self, name: str | None, role: wit.Role) -> None:
        self._key = (name, role)

    @property
    def _handle(self) -> wit.Session:
        # Opened at first use, because modules load at build time, where there is no host.
        if self._key not in _handles:
            wit.read_money_as_text()
            _handles[self._key] = call(wit.open, *self._key)
        return _handles[self._key]

    def execute(self, sql: str, params: Params = ()) -> Rows:
        """Runs one statement, with `$1`, `$2`, … bound to `params`."""
        # Only a pending call can give an error's context.
        return Rows(wait(self._handle.start_execute(sql, encode_params(params))))

    def execute_many(self, sql: str, param_sets: Iterable[Params]) -> Rows:
        """Runs one statement for each parameter set, in one round trip."""
        encoded = [encode_params(params) for params in param_sets]
        return Rows(wait(self._handle.execute_many(sql, encoded)))

    def queue(self, sql: str, params: Params = ()) -> None:
        """Holds a write back until the next statement, `flush` or commit, which gets its error."""
        try:
            values = encode_params(params)
        except DbError as error:
            self._handle.queue_failure(sql, error.message)
        else:
            self._handle.queue(sql, values)

    def flush(self) -> None:
        """Sends the queued writes."""
        wait(self._handle.flush())

    def enqueue(self, name: str, payload: object = None, delay: timedelta = timedelta()) -> None:
        """Queues a job, which exists only if the transaction commits. `payload` travels as JSON."""
        call(self._handle.enqueue, name, jsontext.dumps(payload), max(_milliseconds(delay), 0))

    def commit(self) -> None:
        """Commits now. The next statement begins another transaction."""
        wait(self._handle.commit())

    def rollback(self) -> None:
        """Rolls back now. The next statement begins another transaction."""
        wait(self._handle.rollback())

    def close(self) -> None:
        """Rolls back and frees the connection."""
        wait(self._handle.close())

    @contextmanager
    def atomic(self, mode: AtomicMode = "commit") -> Iterator[None]:
        """A transaction of its own. `mode` says what becomes of one that is already open."""
        yield from _block(*self._handle.atomic(wit.AtomicMode[mode.upper()]))

    @contextmanager
    def savepoint(self) -> Iterator[None]:
        """An exception undoes only this block, and the transaction goes on."""
        yield from _block(*self._handle.savepoint())

    def configure(
        self,
        *,
        isolation: Isolation | None = None,
        read_only: bool | None = None,
        deferrable: bool | None = None,
        autocommit: bool | None = None,
        schema: str | None = None,
        statement_timeout: timedelta | None = None,
        settings: Mapping[str, str] | None = None,
    ) -> None:
        """Applies options to every later transaction. It fails inside one."""
        # The host takes the options over, so no `with` may drop them.
        options = wit.Options()
        if isolation is not None:
            options.isolation(wit.Isolation[isolation.upper().replace("-", "_")])
        if read_only is not None:
            options.read_only(read_only)
        if deferrable is not None:
            options.deferrable(deferrable)
        if autocommit is not None:
            options.autocommit(autocommit)
        if schema is not None:
            options.schema(schema)
        if statement_timeout is not None:
            milliseconds = _milliseconds(statement_timeout)
            if milliseconds not in range(2**32):
                raise DbError("invalid", "bad-option", "statement_timeout is out of range")
            options.statement_timeout(milliseconds)
        for name, value in (settings or {}).items():
            options.setting(name, value)
        wait(self._handle.configure(options))

    def take_notices(self) -> list[Notice]:
        """The notices of its calls since this was last called, oldest first."""
        return [Notice(**vars(notice)) for notice in self._handle.take_notices()]

    @property
    def in_transaction(self) -> bool:
        """Whether a transaction is open, or queued writes will open one."""
        return self._handle.state().in_transaction


def database(name: str | None = None, *, replica: bool = False) -> Session:
    """The invocation's session on a granted database, by default the first."""
    return Session(name, wit.Role.REPLICA if replica else wit.Role.MASTER)


session = database()


def forget_sessions() -> None:
    """Drops the invocation's handles, so that the host can keep the instance for another."""
    while _handles:
        with _handles.popitem()[1]:
            pass


def _block(block: wit.Block, opened: wit.Pending) -> Iterator[None]:
    with block:
        wait(opened)
        try:
            yield
        except BaseException:
            # The exception that ended the block says more than a failure to undo it.
            with suppress(DbError):
                wait(block.undo())
            raise
        wait(block.keep())


def _milliseconds(span: timedelta) -> int:
    return ceil(span / timedelta(milliseconds=1))
