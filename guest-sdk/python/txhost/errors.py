"""What can go wrong, and the status that it becomes."""

import sys
import traceback
from dataclasses import dataclass, field
from http import HTTPStatus

# By name, as most apps have no SQLAlchemy.
_STATUSES = {
    "sqlalchemy.exc.IntegrityError": 409,
    "sqlalchemy.exc.NoResultFound": 404,
    "sqlalchemy.orm.exc.StaleDataError": 409,
    "txhost.dbapi.errors.IntegrityError": 409,
}
_WRAPPERS = {"sqlalchemy.exc", "txhost.dbapi.errors"}
_OUTER_FRAMES = ("/1/", "/python/importlib/", "/python/asyncio/", "<frozen importlib")
_FOLDERS = {"/0/": "", "/1/": "sdk/", "/2/": ".txhost/packages/"}


class HttpError(Exception):
    """An error whose message the client sees. Raising one rolls the transaction back."""

    def __init__(self, status: int, message: str) -> None:
        super().__init__(message)
        # A status below 400 would commit.
        self.status = status if status >= HTTPStatus.BAD_REQUEST else 500
        self.message = message


@dataclass(eq=False)
class DbError(Exception):
    """Why a session call failed. Its text may quote data, so keep it from clients."""

    kind: str
    reason: str
    message: str
    sqlstate: str | None = None
    detail: str | None = None
    hint: str | None = None
    position: int | None = None
    constraint: str | None = None
    table: str | None = None
    column: str | None = None
    queued_sql: str | None = None
    context: str | None = None
    schema: str | None = None
    data_type: str | None = None
    internal_query: str | None = None
    internal_position: int | None = None
    severity: str | None = None
    file: str | None = None
    line: int | None = None
    routine: str | None = None
    # The host gives these two. An error that the SDK or the app makes has neither.
    http_status: int | None = field(default=None, repr=False)
    log_text: str | None = field(default=None, repr=False)

    def __str__(self) -> str:
        # This text goes to the log, and the message of a data exception quotes the value.
        message = "a value was refused" if (self.sqlstate or "").startswith("22") else self.message
        return self.log_text or f"{message} ({self.sqlstate or self.reason})"

    @property
    def is_unique_violation(self) -> bool:
        return self.sqlstate == "23505"

    @property
    def status(self) -> int:
        """The status that it becomes when no handler catches it."""
        own = 404 if self.reason == "no-row" else 409 if self.is_unique_violation else 500
        return self.http_status or own


def status_of(error: BaseException) -> int:
    """The status of a response that this exception ends."""
    if isinstance(error, HttpError | DbError):
        return error.status
    if isinstance(error, BaseExceptionGroup):
        statuses = {status_of(inner) for inner in error.exceptions}
        return statuses.pop() if len(statuses) == 1 else 500
    for kind in type(error).__mro__:
        if status := _STATUSES.get(f"{kind.__module__}.{kind.__name__}"):
            return status
    is_wrapper = type(error).__module__ in _WRAPPERS
    return status_of(error.__cause__) if is_wrapper and error.__cause__ else 500


def report(error: BaseException) -> str:
    """Python's own traceback, from the first frame that is not the SDK's."""
    frames = error.__traceback__
    while frames and frames.tb_frame.f_code.co_filename.startswith(_OUTER_FRAMES):
        frames = frames.tb_next
    text = "".join(traceback.format_exception(type(error), error, frames))
    for mounted, folder in _FOLDERS.items():
        text = text.replace(f'File "{mounted}', f'File "{folder}')
    return text


def log(error: BaseException, in_full: bool = True) -> None:
    sys.stderr.write(report(error) if in_full else "".join(traceback.format_exception_only(error)))
