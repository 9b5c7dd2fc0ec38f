"""JSON that loses no digits."""

import json
import os
import re
from base64 import b64encode
from dataclasses import asdict, is_dataclass
from datetime import date, time, timedelta
from decimal import Decimal
from enum import Enum
from itertools import accumulate
from typing import Any, NoReturn
from uuid import UUID

from .values import Interval

# Not much deeper, the json module exhausts the instance's stack, and that is a trap.
_MAX_LEVELS = 500
_STRING = re.compile(r'"(?:[^"\\]++|\\.)*+"?', re.DOTALL)
_BRACKET = re.compile(r"[][{}]")


class JsonNumber(Decimal):
    """A number from JSON that a float would round. In JSON it is a number again."""


class _Float(float):
    """Likewise, for code that expects a float."""

    exact: JsonNumber
    has_been_made = False


def dumps(value: object, as_json_module: bool = False) -> str:
    """With `as_json_module`, it has that module's spacing, and refuses what that does."""
    # The json module writes no text as it is, so a string with a random mark stands in for it.
    mark = ""

    def plain(value: object) -> object:
        nonlocal mark
        if not (isinstance(value, JsonNumber) and value.is_finite()):
            return json.JSONEncoder().default(value) if as_json_module else _plain(value)
        mark = mark or os.urandom(16).hex()
        return f"{mark}{value}"

    separators = None if as_json_module else (",", ":")
    value = _with_digits(value, 0) if _Float.has_been_made else value
    text = json.dumps(value, default=plain, allow_nan=False, separators=separators)
    if not mark:
        return text
    first, *marked = text.split(f'"{mark}')
    return first + "".join(piece.replace('"', "", 1) for piece in marked)


def loads(text: str) -> Any:
    return json.loads(text, parse_float=_exact, parse_constant=_refuse)


def loads_with_floats(text: str) -> Any:
    return json.loads(text, parse_float=_float)


def _float(text: str) -> float:
    exact = _exact(text)
    if isinstance(exact, float):
        return exact
    near = _Float(text)
    near.exact, _Float.has_been_made = exact, True
    return near


def _with_digits(value: object, depth: int) -> object:
    if depth > _MAX_LEVELS:
        raise ValueError("the JSON is nested too deeply")
    match value:
        case _Float():
            return getattr(value, "exact", value)
        case dict():
            return {key: _with_digits(item, depth + 1) for key, item in value.items()}
        case list() | tuple():
            return [_with_digits(item, depth + 1) for item in value]
    return value


def refuse_deep(text: str) -> None:
    if text.count("[") + text.count("{") > _MAX_LEVELS and _depth(text) > _MAX_LEVELS:
        raise ValueError("the JSON is nested too deeply")


def _depth(text: str) -> int:
    brackets = _BRACKET.findall(_STRING.sub("", text))
    return max(accumulate(1 if bracket in "[{" else -1 for bracket in brackets), default=0)


def _plain(value: object) -> object:
    match value:
        case Decimal():
            return format(value, "f") if abs(value.adjusted()) < 100 else str(value)
        case UUID():
            return str(value)
        case date() | time():
            return value.isoformat()
        case timedelta():
            return Interval.of(value)
        case bytes() | bytearray() | memoryview():
            return b64encode(value).decode()
        case Enum():
            return value.value
    if is_dataclass(value) and not isinstance(value, type):
        return asdict(value)
    raise TypeError(f"a {type(value).__name__} has no JSON form")


def _exact(text: str) -> float | JsonNumber:
    near = float(text)
    if repr(near) == text:
        return near
    exact = JsonNumber(text)
    return near if Decimal(repr(near)) == exact else exact


def _refuse(constant: str) -> NoReturn:
    raise ValueError(f"{constant} is not JSON")
