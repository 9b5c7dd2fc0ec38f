"""A statement's whole result."""

from collections.abc import Iterator
from typing import Any

from .decode import CONVERSIONS, decode_column, decode_row
from .errors import DbError
from .packed import Result

Row = dict[str, Any]


class Rows:
    """A statement's result. Iterating over it gives each row as a dict, by column name."""

    def __init__(self, packed: bytes) -> None:
        self._result = result = Result(packed)
        self.columns = [*result.names]
        self.rows_affected = result.rows_affected

    def __len__(self) -> int:
        return int(self._result.row_count)

    def __iter__(self) -> Iterator[Row]:
        return map(self._row, range(len(self)))

    def all(self) -> list[Row]:
        """Every row."""
        return list(self)

    def tuples(self) -> list[tuple[Any, ...]]:
        """Every row, by position."""
        result, width = self._result, len(self.columns)
        return [tuple(decode_row(result, row, width)) for row in range(len(self))]

    def first(self) -> Row | None:
        """The first row, if there is any."""
        return self._row(0) if self else None

    def one(self) -> Row:
        """The only row. None is the error `no-row` (404), and several are `many-rows`."""
        self._expect_one()
        return self._row(0)

    def one_or_none(self) -> Row | None:
        """The only row, if there is one."""
        return self.one() if self else None

    def scalars(self) -> list[Any]:
        """The first column of every row."""
        if not self:
            return []
        self._expect_column()
        return decode_column(self._result, 0, CONVERSIONS)

    def scalar(self) -> Any:
        """The first column of the first row, or None."""
        return self._first_cell() if self else None

    def scalar_one(self) -> Any:
        """The first column of the only row, with the errors of `one`."""
        self._expect_one()
        return self._first_cell()

    def scalar_one_or_none(self) -> Any:
        """The first column of the only row, if there is one."""
        return self.scalar_one() if self else None

    def _expect_one(self) -> None:
        if len(self) != 1:
            message = f"the statement returned {len(self)} rows where one was expected"
            raise DbError("invalid", "many-rows" if self else "no-row", message)

    def _row(self, row: int) -> Row:
        values = decode_row(self._result, row, len(self.columns))
        named = dict(zip(self.columns, values, strict=True))
        if len(named) < len(self.columns):
            name = max(self.columns, key=self.columns.count)
            message = f"several columns are named {name}; rename them with AS, or use tuples"
            raise DbError("invalid", "ambiguous-column", message, column=name)
        return named

    def _first_cell(self) -> Any:
        self._expect_column()
        return decode_row(self._result, 0, 1)[0]

    def _expect_column(self) -> None:
        if not self.columns:
            raise DbError("invalid", "no-column", "the statement returned no column")
