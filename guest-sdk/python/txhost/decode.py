"""Cells as Python values."""

from collections.abc import Callable
from datetime import time, timedelta
from decimal import Decimal
from typing import Any
from uuid import UUID

from . import jsontext
from .errors import DbError
from .packed import Case, Cell, Result
from .values import EPOCH, EPOCH_UTC, INT4, INT8, MICROSECOND, Interval, Raw, Span

Conversions = dict[int, Callable[[Any], object]]

_ENDS_OF_INT4 = {INT4[0]: "-infinity", INT4[-1]: "infinity"}
_ENDS_OF_INT8 = {INT8[0]: "-infinity", INT8[-1]: "infinity"}


def decode_column(result: Result, column: int, conversions: Conversions) -> list[Any]:
    return [
        _convert(cell, result, column, conversions) if type(cell) is tuple else cell
        for cell in result.cells[column :: len(result.names)]
    ]


def decode_row(result: Result, row: int, count: int) -> list[Any]:
    """The row's first `count` values."""
    start = row * len(result.names)
    return [
        _convert(cell, result, column, CONVERSIONS) if type(cell) is tuple else cell
        for column, cell in enumerate(result.cells[start : start + count])
    ]


def _convert(cell: Cell, result: Result, column: int, conversions: Conversions) -> Any:
    case, fields = cell
    try:
        convert = conversions.get(case)
        return convert(fields) if convert else _array(fields[0], fields[1], conversions)
    except (ArithmeticError, ValueError, RecursionError):
        name, type_name = result.names[column], result.type_names[column]
        message = f"Python cannot hold the {type_name} in {name}; cast it to text"
        raise DbError("invalid", "wrong-type", message, column=name) from None


def _array(lengths: list[int], elements: list[Cell], conversions: Conversions) -> list[Any]:
    items = [conversions[cell[0]](cell[1]) if type(cell) is tuple else cell for cell in elements]
    for length in reversed(lengths[1:]):
        items = [items[start : start + length] for start in range(0, len(items), length)]
    return items


def _time(microseconds: int) -> time:
    seconds, fraction = divmod(microseconds, 1_000_000)
    return time(seconds // 3600, seconds // 60 % 60, seconds % 60, fraction)


def _interval(units: tuple[int, int, int]) -> timedelta | Interval | str:
    span = Interval(*units)
    infinity = _ENDS_OF_INT8.get(span.microseconds)
    if infinity and infinity == _ENDS_OF_INT4.get(span.months) == _ENDS_OF_INT4.get(span.days):
        return infinity
    if span.months:
        return span
    return Span.of(span)


CONVERSIONS: Conversions = {
    Case.NUMERIC: Decimal,
    Case.UUID: lambda halves: UUID(int=halves[0] << 64 | halves[1]),
    Case.JSON: jsontext.loads,
    Case.DATE: lambda days: _ENDS_OF_INT4.get(days) or EPOCH.date() + timedelta(days),
    Case.TIME: _time,
    Case.TIMESTAMP: lambda count: _ENDS_OF_INT8.get(count) or EPOCH + count * MICROSECOND,
    Case.TIMESTAMPTZ: lambda count: _ENDS_OF_INT8.get(count) or EPOCH_UTC + count * MICROSECOND,
    Case.INTERVAL: _interval,
    Case.RAW: Raw,
}
