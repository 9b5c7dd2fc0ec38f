"""What can go wrong, and the status that it becomes."""

import sys
import traceback
from dataclasses import dataclass
from http import HTTPStatus

from .frames import without_values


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

    def __str__(self) -> str:
        # The message of a data exception quotes the value, and this text goes to the log.
        if self.sqlstate and self.sqlstate.startswith("22"):
            what = f"a value was refused (SQLSTATE {self.sqlstate})"
        else:
            what = f"{self.message} ({self.sqlstate or self.reason})"
        frames = without_values(self.context or "")
        return f"{what}; context: {'; '.join(frames)}" if frames else what

    @property
    def is_unique_violation(self) -> bool:
        return self.sqlstate == "23505"

    @property
    def status(self) -> int:
        """The status that it becomes when no handler catches it."""
        if self.reason == "no-row":
            return 404
        if self.is_unique_violation:
            return 409
        # A 503 would invite a retry of what may already have happened.
        if self.kind == "unavailable" and self.reason not in {"commit-unknown", "commit-partial"}:
            return 503
        return 500


def log(error: BaseException) -> None:
    report = "".join(traceback.format_exception(error))
    # The build mounts the project as /0 and the SDK as /1.
    sys.stderr.write(report.replace('File "/0/', 'File "').replace('File "/1/', 'File "sdk/'))
