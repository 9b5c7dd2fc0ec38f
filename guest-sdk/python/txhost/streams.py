"""Results that stay on the server, and COPY."""

from collections.abc import Iterable, Iterator
from contextlib import nullcontext

from .calls import hold, reading_raw_as_text, wait
from .contexts import Link
from .encode import Params, encode_params
from .errors import DbError
from .rows import Row, Rows

_COPY_CHUNK = 256 << 10


class Cursor:
    def __init__(self, link: Link, sql: str, params: Params, batch_size: int) -> None:
        if batch_size not in range(1, 2**32):
            raise DbError("invalid", "bad-option", "the batch size is out of range")
        self._link, self.batch_size = link, batch_size
        self._handle, opened = link.handle.open_cursor(sql, encode_params(params), batch_size)
        link.resources.add(self._handle)
        try:
            wait(opened)
        except DbError:
            self.close()
            raise

    def fetch(self, raw_as_text: bool = False) -> bytes:
        if self._handle not in self._link.resources:
            raise DbError("invalid", "stream-ended", "the stream has been closed")
        with reading_raw_as_text if raw_as_text else nullcontext():
            return wait(self._handle.fetch())

    def close(self) -> None:
        self._link.release(self._handle)


class Stream:
    """A query's rows, fetched in batches. It ends with its transaction, or with `close`."""

    def __init__(self, cursor: Cursor) -> None:
        self._cursor = cursor
        self._is_exhausted = False
        # No generator holds this state: after an error, one would look like the end of the rows.
        self._rows: Iterator[Row] = iter(())

    def __iter__(self) -> Iterator[Row]:
        return self

    def __next__(self) -> Row:
        row = next(self._rows, None)
        if row is None:
            self._rows = iter(self._next_batch() or ())
            return next(self._rows)
        return row

    def batches(self) -> Iterator[Rows]:
        """The batches that have not been fetched yet."""
        return iter(self._next_batch, None)

    def _next_batch(self) -> Rows | None:
        if self._is_exhausted:
            return None
        batch = Rows(self._cursor.fetch())
        if len(batch) < self._cursor.batch_size:
            self._is_exhausted = True
            self.close()
        return batch or None

    def close(self) -> None:
        self._cursor.close()

    def __enter__(self) -> "Stream":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


def copy_in(link: Link, sql: str, data: bytes | str | Iterable[bytes | str]) -> int:
    writer, opened = link.handle.copy_in(sql)

    def write(chunk: bytes | bytearray) -> None:
        for start in range(0, len(chunk), _COPY_CHUNK):
            hold(chunk[start : start + _COPY_CHUNK])
            wait(writer.write(b""))

    with writer:
        wait(opened)
        gathered = bytearray()
        for chunk in [data] if isinstance(data, bytes | bytearray | memoryview | str) else data:
            gathered += chunk.encode() if isinstance(chunk, str) else chunk
            if len(gathered) >= _COPY_CHUNK:
                write(gathered)
                gathered.clear()
        write(gathered)
        return int(Rows(wait(writer.finish())).rows_affected)
