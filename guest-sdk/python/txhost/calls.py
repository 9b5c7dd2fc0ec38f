"""Calls to the host, whose errors become `DbError`."""

from collections.abc import Callable
from typing import TypeVar, TypeVarTuple

from componentize_py_types import Err
from wit_world.imports import db_session as wit

from .errors import DbError

T = TypeVar("T")
Arguments = TypeVarTuple("Arguments")


def call(function: Callable[[*Arguments], T], *arguments: *Arguments) -> T:
    try:
        return function(*arguments)
    except Err as failure:
        error: wit.Error = failure.value
    raise DbError(**{**vars(error), "kind": error.kind.name.lower()})


def wait(pending: wit.Pending) -> wit.ResultSet:
    with pending:
        return call(pending.wait)
