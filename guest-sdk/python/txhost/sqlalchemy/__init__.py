"""SQLAlchemy's ORM in the invocation's own transaction."""

from sqlalchemy import literal, select

from . import internals
from .ambient import Database

internals.check()

_first = Database()
get_session = _first.get_session
get_async_session = _first.get_async_session

__all__ = ["Database", "get_async_session", "get_session"]


def warm_up() -> None:
    """Makes the engine and compiles a statement, which sends nothing."""
    with _first.engine.connect() as connection:
        select(literal(1)).compile(connection)
