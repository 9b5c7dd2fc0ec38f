"""Reads a `packed-result`, whose layout `wit/db-session.wit` gives."""

from enum import IntEnum
from struct import Struct
from typing import Any

# The cases of the WIT's `scalar`, in its order.
Case = IntEnum(
    "Case",
    "NULL BOOLEAN INTEGER REAL DOUBLE NUMERIC TEXT BYTES UUID JSON DATE TIME TIMESTAMP TIMESTAMPTZ "
    "INTERVAL RAW ARRAY",
    start=0,
)

# A value that is ready for use, or else a tuple of a case and its fields. An array's fields are the
# lengths of its axes, and its elements.
Cell = Any

_HEAD = Struct("<QQI")
_read_length = Struct("<I").unpack_from
_read_integer = Struct("<q").unpack_from
_read_double = Struct("<d").unpack_from
_read_real = Struct("<f").unpack_from
_FIXED: dict[int, Struct] = {
    Case.UUID: Struct("<QQ"),
    Case.DATE: Struct("<i"),
    Case.TIME: Struct("<q"),
    Case.TIMESTAMP: Struct("<q"),
    Case.TIMESTAMPTZ: Struct("<q"),
    Case.INTERVAL: Struct("<iiq"),
}


class Result:
    def __init__(self, packed: bytes) -> None:
        view, at = memoryview(packed), _HEAD.size
        self.row_count, self.rows_affected, width = _HEAD.unpack_from(view)
        texts = []
        for _ in range(2 * width):
            start = at + 4
            at = start + _read_length(view, at)[0]
            texts.append(str(view[start:at], "utf-8"))
        self.names, self.type_names = texts[::2], texts[1::2]
        self.cells = _read_cells(view, at, self.row_count * width)[0]


def _read_cells(view: memoryview, at: int, count: int) -> tuple[list[Cell], int]:
    """The cells, and where they end. Calls and lookups are slow, so the cases are bare numbers."""
    cells: list[Cell] = []
    for _ in range(count):
        case = view[at]
        if case == 2:  # INTEGER
            cells.append(_read_integer(view, at + 1)[0])
            at += 9
        elif case == 6:  # TEXT
            start = at + 5
            at = start + _read_length(view, at + 1)[0]
            cells.append(str(view[start:at], "utf-8"))
        elif case == 0:  # NULL
            cells.append(None)
            at += 1
        elif case == 1:  # BOOLEAN
            cells.append(view[at + 1] != 0)
            at += 2
        elif case == 4:  # DOUBLE
            cells.append(_read_double(view, at + 1)[0])
            at += 9
        elif case == 3:  # REAL
            cells.append(_read_real(view, at + 1)[0])
            at += 5
        elif layout := _FIXED.get(case):
            fields = layout.unpack_from(view, at + 1)
            cells.append((case, fields if len(fields) > 1 else fields[0]))
            at += 1 + layout.size
        elif case == 16:  # ARRAY
            axes = range(at + 5, at + 5 + 8 * _read_length(view, at + 1)[0], 8)
            lengths = [_read_length(view, axis)[0] for axis in axes]
            elements, at = _read_cells(view, axes.stop + 4, _read_length(view, axes.stop)[0])
            cells.append((case, (lengths, elements)))
        else:
            start = at + 5
            at = start + _read_length(view, at + 1)[0]
            if case == 7:  # BYTES
                cells.append(bytes(view[start:at]))
            elif case == 15:  # RAW
                cells.append((case, bytes(view[start:at])))
            else:
                cells.append((case, str(view[start:at], "utf-8")))
    return cells, at
