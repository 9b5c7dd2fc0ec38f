"""Turns `%s` and `%(name)s` into PostgreSQL's numbered parameters."""

import re
from collections.abc import Mapping, Sequence
from datetime import date, datetime, time, timedelta
from decimal import Decimal
from enum import Enum
from functools import lru_cache
from uuid import UUID

from ..values import INT4, INT8, Interval
from .errors import ProgrammingError

Parameters = Sequence[object] | Mapping[str, object]

_PLACEHOLDER = re.compile(r"%(?:\(([^)]*)\))?(.?)", re.DOTALL)
_MAX_REMEMBERED_LENGTH = 4096
_TYPES: list[tuple[type | tuple[type, ...], str]] = [
    (float, "float8"),
    (Decimal, "numeric"),
    ((bytes, bytearray, memoryview), "bytea"),
    (UUID, "uuid"),
    (date, "date"),
    ((timedelta, Interval), "interval"),
]


def bind(operation: str, parameters: Parameters | None) -> tuple[str, list[object]]:
    if parameters is None:
        return operation, []
    is_short = len(operation) <= _MAX_REMEMBERED_LENGTH
    template, keys = (_parse_remembered if is_short else _parse)(operation)
    values = _values(keys, parameters)
    # Left to itself, the server would make text of `select $1`, whatever the value.
    marks = [
        f"(${number}::{name})" if (name := _type_of(value)) else f"${number}"
        for number, value in enumerate(values, 1)
    ]
    return "".join([marks[part] if isinstance(part, int) else part for part in template]), values


def _parse(operation: str) -> tuple[list[str | int], list[str | int]]:
    """The text with an index for each placeholder, and the name or position behind each index."""
    pieces = _PLACEHOLDER.split(operation)
    template: list[str | int] = [pieces[0]]
    keys: dict[str | int, int] = {}
    for name, letter, text in zip(pieces[1::3], pieces[2::3], pieces[3::3], strict=True):
        if letter == "s":
            template += [keys.setdefault(len(keys) if name is None else name, len(keys)), text]
        elif letter == "%" and name is None:
            template += ["%", text]
        else:
            raise ProgrammingError("a placeholder is %s or %(name)s, and a percent sign is %%")
    if len({type(key) for key in keys}) > 1:
        raise ProgrammingError("a statement cannot mix %s with %(name)s")
    return template, list(keys)


_parse_remembered = lru_cache(maxsize=512)(_parse)


def _values(keys: list[str | int], parameters: Parameters) -> list[object]:
    # The check for an abstract class is slow, so the usual class comes before it.
    if isinstance(parameters, (dict, Mapping)):
        if missing := [key for key in keys if key not in parameters]:
            raise ProgrammingError(f"the parameter {missing[0]!r} has no value")
        return [parameters[str(key)] for key in keys]
    if isinstance(parameters, str | bytes) or not isinstance(parameters, Sequence):
        raise ProgrammingError("parameters go in a sequence or a mapping")
    if keys and isinstance(keys[0], str):
        raise ProgrammingError("named placeholders need a mapping")
    if len(keys) != len(parameters):
        raise ProgrammingError(f"{len(keys)} placeholders got {len(parameters)} parameters")
    return list(parameters)


def _type_of(value: object) -> str | None:
    match value:
        case None | str():
            return None
        case Enum():
            return _type_of(value.value)
        case bool():
            return "bool"
        case int():
            return "int4" if int(value) in INT4 else "int8" if int(value) in INT8 else "numeric"
        case datetime():
            return "timestamp" if value.utcoffset() is None else "timestamptz"
        case time():
            return "time" if value.tzinfo is None else "timetz"
        case list() | tuple():
            return _array_type({_type_of(item) for item in value if item is not None})
    return next((name for kind, name in _TYPES if isinstance(value, kind)), None)


def _array_type(names: set[str | None]) -> str | None:
    elements = {name and name.removesuffix("[]") for name in names}
    numbers = ["int4", "int8", "numeric", "float8"]
    if len(elements) > 1 and elements <= {*numbers}:
        elements = {next(name for name in reversed(numbers) if name in elements)}
    element = elements.pop() if len(elements) == 1 else None
    return element and f"{element}[]"
