"""Calls to the host, whose errors become `DbError`."""

from collections.abc import Callable
from typing import TypeVar, TypeVarTuple

from componentize_py_types import Err
from wit_world.imports import db_session as wit
from wit_world.imports import held_bytes

from .errors import DbError

T = TypeVar("T")
Arguments = TypeVarTuple("Arguments")


def call(function: Callable[[*Arguments], T], *arguments: *Arguments) -> T:
    try:
        return function(*arguments)
    except Err as failure:
        error: wit.Error = failure.value
    raise DbError(**{**vars(error), "kind": error.kind.name.lower()})


def wait(pending: wit.Pending) -> bytes:
    with pending:
        try:
            return call(pending.wait_packed)
        except DbError as error:
            _add_fields(error, pending.error_fields())
            raise


def hold(data: bytes | bytearray) -> None:
    """Passes bytes for the next call's empty list. The bindings would never free them."""
    held_bytes.hold(data.decode("latin-1"))


class _ReadingRawAsText:
    def __enter__(self) -> None:
        wit.read_raw_as_text(True)

    def __exit__(self, *_: object) -> None:
        wit.read_raw_as_text(False)


reading_raw_as_text = _ReadingRawAsText()


def _add_fields(error: DbError, fields: list[tuple[str, str]]) -> None:
    for name, text in fields:
        is_number = name in {"http-status", "internal-position", "line"} and text.isdecimal()
        setattr(error, name.replace("-", "_"), int(text) if is_number else text)
