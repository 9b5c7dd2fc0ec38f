"""Python values as parameters."""

from collections.abc import Iterable, Sequence
from datetime import date, datetime, time, timedelta
from decimal import Decimal
from enum import Enum
from ipaddress import IPv4Address, IPv4Network, IPv6Address, IPv6Network
from itertools import chain
from uuid import UUID

from wit_world.imports import db_session as wit

from . import jsontext
from .calls import hold
from .errors import DbError
from .values import EPOCH, EPOCH_UTC, INT4, INT8, MICROSECOND, Interval, Json, Raw, Span

Params = Sequence[object]

# PostgreSQL's limit on an array's rank.
_MAX_DIMENSIONS = 6


def encode_params(params: Params) -> list[wit.Value]:
    """The next call to the host must be the one that takes the result."""
    values = _values(params)
    _hold_bytes(values)
    return values


def encode_param_sets(param_sets: Iterable[Params]) -> list[list[wit.Value]]:
    encoded = [_values(params) for params in param_sets]
    _hold_bytes(chain.from_iterable(encoded))
    return encoded


def _hold_bytes(values: Iterable[wit.Value]) -> None:
    for value in values:
        for scalar in value.value.elements if isinstance(value, wit.Value_Array) else [value.value]:
            if isinstance(scalar, (wit.Scalar_Bytes, wit.Scalar_Raw)):
                hold(scalar.value)
                scalar.value = b""


def _values(params: Params) -> list[wit.Value]:
    # The check for an abstract class is slow, so the usual classes come before it.
    if isinstance(params, (str, bytes)) or not isinstance(params, (list, tuple, Sequence)):
        raise DbError("invalid", "bad-parameter", "parameters go in a list or a tuple")
    values = []
    for number, param in enumerate(params, 1):
        try:
            values.append(_value(param))
        except (TypeError, ValueError, RecursionError) as error:
            raise DbError("invalid", "bad-parameter", f"parameter ${number}: {error}") from None
    return values


def _value(value: object) -> wit.Value:
    if not isinstance(value, (list, tuple)):
        return wit.Value_Scalar(_scalar(value))
    dimensions: list[wit.Dimension] = []
    level: list[object] = [value]
    while nested := [item for item in level if isinstance(item, list | tuple)]:
        is_ragged = len(nested) < len(level) or any(len(item) != len(nested[0]) for item in nested)
        if is_ragged or len(dimensions) == _MAX_DIMENSIONS:
            # Bare JSON would also fit a text column. Inside an array with no axes, it cannot.
            return wit.Value_Array(wit.Array([], [wit.Scalar_Json(_json_item(value))]))
        dimensions.append(wit.Dimension(len(nested[0]), 1))
        level = [element for item in nested for element in item]
    return wit.Value_Array(wit.Array(dimensions if value else [], [*map(_scalar, level)]))


def _json_item(item: object) -> str:
    """As in a rectangular list, a decimal is a number and bytes are hex."""
    match item:
        case list() | tuple():
            return f"[{','.join([_json_item(inner) for inner in item])}]"
        case Decimal() if item.is_finite():
            return str(item)
        case bytes() | bytearray() | memoryview():
            return jsontext.dumps("\\x" + item.hex())
        case Json():
            return jsontext.dumps(item.value)
        case timedelta() | Interval() | Raw():
            raise TypeError(f"a {type(item).__name__} has no form in a JSON list")
    return jsontext.dumps(item)


def _scalar(value: object) -> wit.Scalar:
    match value:
        case None:
            return wit.Scalar_Null()
        case Enum():
            return _scalar(value.value)
        case bool():
            return wit.Scalar_Boolean(value)
        case int():
            return wit.Scalar_Integer(value) if int(value) in INT8 else _scalar(Decimal(value))
        case float():
            return wit.Scalar_Double(value)
        case Decimal():
            return wit.Scalar_Numeric(str(value))
        case str():
            # The bindings trap on a lone surrogate, where this raises.
            value.encode()
            return wit.Scalar_Text(value)
        case bytes() | bytearray() | memoryview():
            return wit.Scalar_Bytes(bytes(value))
        case UUID():
            return wit.Scalar_Uuid(divmod(value.int, 2**64))
        case dict():
            return wit.Scalar_Json(jsontext.dumps(value))
        case Json():
            return wit.Scalar_Json(jsontext.dumps(value.value))
        case IPv4Address() | IPv6Address() | IPv4Network() | IPv6Network():
            return wit.Scalar_Text(str(value))
        case Raw():
            return wit.Scalar_Raw(bytes(value.data))
    return _temporal(value)


def _temporal(value: object) -> wit.Scalar:
    match value:
        case datetime() if value.utcoffset() is None:
            return wit.Scalar_Timestamp((value - EPOCH) // MICROSECOND)
        case datetime():
            return wit.Scalar_Timestamptz((value - EPOCH_UTC) // MICROSECOND)
        case date():
            return wit.Scalar_Date((value - EPOCH.date()).days)
        case time() if value.tzinfo is None:
            return wit.Scalar_Time((datetime.combine(EPOCH, value) - EPOCH) // MICROSECOND)
        case time():
            return wit.Scalar_Text(value.isoformat())
        case Span() if value.interval:
            return _temporal(value.interval)
        case timedelta():
            # It is a length of time, and PostgreSQL's day can have 23 or 25 hours.
            return _temporal(Interval(microseconds=value // MICROSECOND))
        case Interval(months, days, microseconds):
            if int(months) not in INT4 or int(days) not in INT4 or int(microseconds) not in INT8:
                raise ValueError("the interval is out of range")
            return wit.Scalar_Interval(wit.Interval(months, days, microseconds))
    raise TypeError(f"a {type(value).__name__} has no SQL form")
