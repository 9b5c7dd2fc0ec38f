"""A PEP 249 cursor."""

from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from datetime import time
from itertools import groupby, islice
from typing import TYPE_CHECKING, Any, NamedTuple

from .. import streams
from ..calls import reading_raw_as_text, wait
from ..decode import decode_column
from ..encode import encode_param_sets, encode_params
from ..packed import Result
from .errors import InterfaceError, ProgrammingError, translating
from .placeholders import Parameters, bind

if TYPE_CHECKING:
    from .connection import Connection

Row = tuple[Any, ...]


class Column(NamedTuple):
    name: str
    type_code: str
    display_size: None = None
    internal_size: None = None
    precision: None = None
    scale: None = None
    null_ok: None = None


class Cursor:
    def __init__(self, connection: "Connection", batch_size: int | None) -> None:
        self.connection = connection
        self.arraysize = 1
        self.description: list[Column] | None = None
        self.rowcount = -1
        self.closed = False
        self._batch_size = batch_size
        self._stream: streams.Cursor | None = None
        self._rows: deque[Row] = deque()

    def execute(self, operation: str, parameters: Parameters | None = None) -> "Cursor":
        self._reset()
        sql, values = bind(operation, parameters)
        with translating:
            link = self.connection.link
            if self._batch_size:
                with reading_raw_as_text:
                    self._stream = streams.Cursor(link, sql, values, self._batch_size)
                self._fetch_batch()
            else:
                with reading_raw_as_text:
                    packed = wait(link.handle.start_execute(sql, encode_params(values)))
                self.rowcount = self._take(packed).rows_affected
        return self

    def executemany(self, operation: str, seq_of_parameters: Iterable[Parameters]) -> None:
        self._reset()
        bound, total = [bind(operation, parameters) for parameters in seq_of_parameters], 0
        with translating:
            link = self.connection.link
            # The text differs where the values' types do.
            for sql, run in groupby(bound, key=lambda each: each[0]):
                sets = [values for _, values in run]
                with reading_raw_as_text:
                    packed = wait(link.handle.execute_many(sql, encode_param_sets(sets)))
                total += self._take(packed).rows_affected
        self.rowcount = total

    def callproc(self, procname: str, parameters: Sequence[object] = ()) -> Sequence[object]:
        """Selects from a function. Its name is quoted, so its case counts."""
        parts = [part.replace('"', '""').replace("%", "%%") for part in procname.split(".")]
        name, marks = '"."'.join(parts), ", ".join(["%s"] * len(parameters))
        self.execute(f'select * from "{name}"({marks})', parameters)
        return parameters

    def _take(self, packed: bytes) -> Result:
        result = Result(packed)
        if result.names:
            self.description = list(map(Column, result.names, result.type_names))
        columns = []
        for index, type_name in enumerate(result.type_names):
            values = decode_column(result, index, self.connection.conversions)
            columns.append(_zoned_times(values) if type_name in ("timetz", "_timetz") else values)
        self._rows.extend(zip(*columns, strict=True))
        return result

    def _fetch_batch(self) -> None:
        if self._stream:
            with translating:
                count = self._take(self._stream.fetch(raw_as_text=True)).row_count
            if count < self._stream.batch_size:
                self._close_stream()

    def fetchone(self) -> Row | None:
        self._check_result()
        if not self._rows:
            self._fetch_batch()
        return self._rows.popleft() if self._rows else None

    def fetchmany(self, size: int | None = None) -> list[Row]:
        self._check_result()
        return list(islice(self, self.arraysize if size is None else size))

    def fetchall(self) -> list[Row]:
        self._check_result()
        while self._stream:
            self._fetch_batch()
        rows, self._rows = list(self._rows), deque()
        return rows

    def __iter__(self) -> Iterator[Row]:
        return iter(self.fetchone, None)

    def _check_result(self) -> None:
        if self.closed:
            raise InterfaceError("the cursor is closed")
        if self.description is None:
            raise ProgrammingError("the last statement gave no result")

    def setinputsizes(self, sizes: object) -> None:
        """PostgreSQL needs no sizes."""

    def setoutputsize(self, size: int, column: int | None = None) -> None:
        """PostgreSQL needs no sizes."""

    def _reset(self) -> None:
        if self.closed:
            raise InterfaceError("the cursor is closed")
        self._close_stream()
        self.description, self.rowcount = None, -1
        self._rows.clear()

    def _close_stream(self) -> None:
        if self._stream:
            self._stream.close()
        self._stream = None

    def close(self) -> None:
        self._close_stream()
        self.closed = True

    async def _async_soft_close(self) -> None:
        """SQLAlchemy's asyncio extension calls this on any async dialect's cursor."""

    def __enter__(self) -> "Cursor":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


def _zoned_times(value: Any) -> Any:
    if isinstance(value, list):
        return [_zoned_times(item) for item in value]
    # Python would read 24:00 as 00:00.
    return time.fromisoformat(value) if value and not value.startswith("24") else value
