"""The names outside SQLAlchemy's public API that this package reads or overrides."""

import sqlalchemy
from sqlalchemy.dialects import postgresql
from sqlalchemy.engine.default import DefaultExecutionContext
from sqlalchemy.orm import Session

from ..patching import expect, expect_used


def check() -> None:
    # For ambient.py.
    expect(Session(), "_flushing", "dispatch.before_commit", "dispatch.after_commit")
    expect_used(sqlalchemy.create_engine, "_is_async")

    # For dialect.py.
    expect(postgresql, "base.PGDialect", "base.PGExecutionContext")
    expect(
        postgresql.base.PGDialect(),  # type: ignore[no-untyped-call]
        "_backslash_escapes",
        "_json_deserializer",
        "_json_serializer",
        "_on_connect_isolation_level",
    )
    expect(sqlalchemy.Connection, "_handle_dbapi_exception")
    expect(DefaultExecutionContext, "create_server_side_cursor", "create_default_cursor")
    expect_used(DefaultExecutionContext.create_default_cursor, "_dbapi_connection")

    # For types.py.
    expect(sqlalchemy.Numeric, "_effective_decimal_return_scale")
    expect(sqlalchemy.JSON, "_make_bind_processor", "JSONIntIndexType", "JSONStrIndexType")
    expect(
        postgresql,
        "base.PGTypeCompiler.visit_json_int_index",
        "base.PGTypeCompiler.visit_json_str_index",
        "pg_catalog.INT2VECTOR",
        "pg_catalog.OIDVECTOR",
        "ranges.AbstractMultiRangeImpl",
        "ranges.AbstractSingleRangeImpl",
    )
