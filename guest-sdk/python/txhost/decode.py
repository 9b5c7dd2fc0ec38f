"""Cells as Python values."""

from collections.abc import Callable
from datetime import time, timedelta
from decimal import Decimal
from typing import Any
from uuid import UUID

from wit_world.imports import db_session as wit

from . import jsontext
from .errors import DbError
from .values import EPOCH, EPOCH_UTC, INT4, INT8, MICROSECOND, Interval, Raw


def decode_cell(cell: wit.Value, column: wit.Column) -> Any:
    try:
        if isinstance(cell, wit.Value_Scalar):
            return _scalar(cell.value)
        return _array(cell.value)
    except (ArithmeticError, ValueError, RecursionError):
        message = f"Python cannot hold the {column.type_name} in {column.name}; cast it to text"
        raise DbError("invalid", "wrong-type", message, column=column.name) from None


def _array(array: wit.Array) -> list[Any]:
    items = [_scalar(element) for element in array.elements]
    for axis in reversed(array.dimensions[1:]):
        items = [items[start : start + axis.length] for start in range(0, len(items), axis.length)]
    return items


def _scalar(scalar: wit.Scalar) -> Any:
    if isinstance(scalar, wit.Scalar_Null):
        return None
    convert = _CONVERSIONS.get(type(scalar))
    return convert(scalar.value) if convert else scalar.value


def _infinity(number: int, span: range) -> str | None:
    return {span[0]: "-infinity", span[-1]: "infinity"}.get(number)


def _time(microseconds: int) -> time:
    seconds, fraction = divmod(microseconds, 1_000_000)
    return time(seconds // 3600, seconds // 60 % 60, seconds % 60, fraction)


def _interval(span: wit.Interval) -> timedelta | Interval | str:
    infinity = _infinity(span.microseconds, INT8)
    if infinity and infinity == _infinity(span.months, INT4) == _infinity(span.days, INT4):
        return infinity
    if span.months:
        return Interval(span.months, span.days, span.microseconds)
    return timedelta(days=span.days, microseconds=span.microseconds)


_CONVERSIONS: dict[type, Callable[[Any], object]] = {
    wit.Scalar_Numeric: Decimal,
    wit.Scalar_Uuid: lambda halves: UUID(int=halves[0] << 64 | halves[1]),
    wit.Scalar_Json: jsontext.loads,
    wit.Scalar_Date: lambda days: _infinity(days, INT4) or EPOCH.date() + timedelta(days),
    wit.Scalar_Time: _time,
    wit.Scalar_Timestamp: lambda count: _infinity(count, INT8) or EPOCH + count * MICROSECOND,
    wit.Scalar_Timestamptz: lambda count: _infinity(count, INT8) or EPOCH_UTC + count * MICROSECOND,
    wit.Scalar_Interval: _interval,
    wit.Scalar_Raw: Raw,
}
