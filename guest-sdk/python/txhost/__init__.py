"""SQL in a transaction that the host owns, a small router, and jobs."""

from .application import App, Job
from .errors import DbError, HttpError
from .messages import Request, Response
from .notices import Notice
from .rows import Row, Rows
from .sessions import Session, database, session
from .values import Interval, Json, Raw

__all__ = [
    "App",
    "DbError",
    "HttpError",
    "Interval",
    "Job",
    "Json",
    "Notice",
    "Raw",
    "Request",
    "Response",
    "Row",
    "Rows",
    "Session",
    "database",
    "session",
]
