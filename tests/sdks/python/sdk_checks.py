"""The checks that the tests in tests/integration/sdks/interpreted call by name."""

import asyncio
import hashlib
import itertools
import os
import random
import uuid
from collections.abc import Callable, Iterator
from contextlib import suppress
from datetime import UTC, date, datetime, time, timedelta, timezone
from decimal import Decimal
from pathlib import Path
from typing import Any

from txhost import (
    App,
    DbError,
    HttpError,
    Interval,
    Job,
    Json,
    Raw,
    Request,
    Response,
    database,
    new_context,
    session,
)

Check = Callable[[Any], object]
CHECKS: dict[str, Check] = {}
LOOSE: list[object] = []
GENERATOR = random.Random()
COUNTS = itertools.count(1)

# A type, a value that must come back as it went, and how PostgreSQL prints it.
VALUES: list[tuple[str, object, str | None]] = [
    ("int4", None, None),
    ("bool", True, "true"),
    ("int8", -(2**63), "-9223372036854775808"),
    ("int8", 2**53 + 1, "9007199254740993"),
    ("float4", 1.5, "1.5"),
    ("float8", float("-inf"), "-Infinity"),
    ("float8", 0.1, "0.1"),
    ("numeric", 10**30, "1" + "0" * 30),
    ("numeric", Decimal("0.100000000000000000000000000000010"), "0.1" + "0" * 30 + "10"),
    ("text", "\ufeffé😀", "\ufeffé😀"),
    ("text", "", ""),
    ("bytea", b"\x00\xff", r"\x00ff"),
    ("uuid", uuid.UUID(int=2**127 + 1), "80000000-0000-0000-0000-000000000001"),
    ("jsonb", {"a": [2**53 + 1, 0.5, None]}, '{"a": [9007199254740993, 0.5, null]}'),
    ("date", date(1999, 12, 31), "1999-12-31"),
    ("date", "infinity", "infinity"),
    ("time", time(23, 59, 59, 1), "23:59:59.000001"),
    ("timestamp", datetime(1969, 1, 2, 3, 4, 5, 6), "1969-01-02 03:04:05.000006"),
    ("timestamptz", datetime(1969, 1, 2, 3, 4, 5, 6, UTC), "1969-01-02 03:04:05.000006+00"),
    ("timestamptz", datetime(2030, 1, 1, tzinfo=timezone.max), "2029-12-31 00:01:00+00"),
    ("timestamptz", "-infinity", "-infinity"),
    ("interval", timedelta(hours=-1), "-01:00:00"),
    ("interval", timedelta(hours=24), "24:00:00"),
    ("interval", Interval(1, 2, 3), "1 mon 2 days 00:00:00.000003"),
    ("int4[]", [[1, None, 3], [4, 5, 6]], "{{1,NULL,3},{4,5,6}}"),
    ("date[]", [[date(1999, 12, 31)], [None]], "{{1999-12-31},{NULL}}"),
    ("text[]", [], "{}"),
    ("macaddr", Raw(bytes(range(6))), "00:01:02:03:04:05"),
]


def add_to(app: App) -> None:
    @app.post("/checks/{name}")
    def run(request: Request, name: str) -> object:
        return CHECKS[name](request.json() if request.body else None)

    @app.get("/checks/request/{name}")
    def describe(request: Request, name: str) -> Response:
        seen = [name, request.query["q"], request.headers["x-name"], request.headers["host"]]
        return Response.json(seen, headers=[("set-cookie", "a=1"), ("set-cookie", "b=2")])

    @app.get("/checks/bodiless/{status:int}")
    def bodiless(_: Request, status: int) -> Response:
        return Response(status=status, headers={"content-length": "5"})

    @app.job("sdk-check")
    def fail_once(job: Job) -> None:
        insert(job.payload["id"] + job.attempt)
        if job.attempt == 1:
            raise RuntimeError("the first attempt fails")


def check(function: Check) -> Check:
    CHECKS[function.__name__.replace("_", "-")] = function
    return function


def insert(number: int) -> None:
    session.execute("insert into t values ($1)", [number])


def reason(work: Callable[[], object]) -> str | None:
    try:
        work()
    except DbError as error:
        return error.reason
    return None


@check
def values(_: object) -> object:
    """The values that changed on their way."""
    session.configure(settings={"timezone": "UTC"})
    changed = []
    for type_name, value, text in VALUES:
        rows = session.execute(f"select $1::{type_name}, $1::{type_name}::text", [value])
        if rows.tuples() != [(value, text)]:
            changed.append(f"{type_name}: {rows.tuples()}")
    return changed + wrong_rows()


def wrong_rows() -> list[str]:
    late = session.execute("values (1, '2000-01-01'::date), (2, '20000-01-01')")
    shared = session.execute("""select '{"a": 1}'::json "é" """)
    shared.one()["é"]["a"] = 2
    pairs = [
        (session.execute("select 'NaN'::float8 a, '-0'::float8 a").tuples(), "[(nan, -0.0)]"),
        (session.execute("select false a, null b").one(), "{'a': False, 'b': None}"),
        (session.execute("select from generate_series(1, 2)").all(), "[{}, {}]"),
        (reason(session.execute("select").scalars), "no-column"),
        # Only a cell that is asked for can fail.
        (late.first(), "{'column1': 1, 'column2': datetime.date(2000, 1, 1)}"),
        (late.scalars(), "[1, 2]"),
        (reason(late.all), "wrong-type"),
        (shared.one(), "{'é': {'a': 1}}"),
    ]
    return [str(seen) for seen, right in pairs if str(seen) != right]


@check
def echo(body: object) -> object:
    return session.execute("select $1::jsonb", [Json(body)]).scalar_one()


@check
def bind(body: Any) -> object:
    """The statement's one cell, or the reason for its error."""
    try:
        return session.execute(body["sql"], body["params"]).scalar_one()
    except DbError as error:
        return error.reason


@check
def messages(_: object) -> object:
    session.execute("insert into fees values (1)")
    notices = [[n.severity, n.sqlstate, n.message, n.hint] for n in session.take_notices()]
    again = len(session.take_notices())
    try:
        session.execute("insert into fees values (0)")
    except DbError as error:
        context = error.context
        fields = [error.schema, error.data_type, error.severity, isinstance(error.line, int)]
    session.rollback()
    return {"notices": notices, "again": again, "context": context, "fields": fields}


@check
def uncaught(sql: str) -> object:
    return session.execute(sql).scalar()


@check
def results(_: object) -> object:
    none, one, two = (session.execute("select generate_series(1, $1) n", [n]) for n in range(3))
    return {
        "rows": [two.all(), one.one(), none.one_or_none(), two.first()],
        "scalars": [two.scalars(), two.scalar(), one.scalar_one(), none.scalar_one_or_none()],
        "affected": session.execute_many("insert into t values ($1)", [[1], [2]]).rows_affected,
        "errors": [
            reason(none.one),
            reason(two.one_or_none),
            reason(session.execute("select 1 a, 2 a").one),
            reason(session.execute("select '20000-01-01'::date").scalar),
            reason(lambda: session.execute("select $1::int4[]", [[[1], [2, 3]]])),
            reason(lambda: session.execute("select $1::text", ["\ud800"])),
            reason(lambda: session.execute("commit")),
            reason(lambda: database("other").execute("select 1")),
        ],
    }


@check
def atomic(body: Any) -> object:
    insert(1)
    with suppress(DbError, InterruptedError), session.atomic(body["mode"]):
        insert(2)
        if body["fail"]:
            raise InterruptedError
    insert(3)
    return Response(status=418)


@check
def savepoints(_: object) -> object:
    with session.savepoint():
        insert(1)
        try:
            with session.savepoint():
                insert(2)
                insert(1)
        except DbError as error:
            caught = [error.kind, error.sqlstate, error.constraint, error.table]
        insert(3)
    return caught


@check
def endings(_: object) -> object:
    for number, end in enumerate([session.commit, session.rollback, session.close], 1):
        insert(number)
        end()
    insert(4)
    return Response(status=418)


@check
def queue(_: object) -> object:
    session.queue("insert into t values ($1)", [1])
    session.queue("insert into t values ($1)", [object()])
    failure = reason(session.flush)
    session.rollback()
    session.queue("insert into t values ($1)", [2])
    return [failure, session.in_transaction]


@check
def options(_: object) -> object:
    timeout = timedelta(seconds=7)
    session.configure(isolation="repeatable-read", read_only=True, statement_timeout=timeout)
    names = ["transaction_isolation", "transaction_read_only", "statement_timeout"]
    return [
        *session.execute("select current_setting(unnest($1::text[]))", [names]).scalars(),
        reason(lambda: session.configure(read_only=False)),
        database("main", replica=True).execute("show transaction_read_only").scalar(),
    ]


@check
def failure(how: str) -> object:
    insert(1)
    match how:
        case "exception":
            raise RuntimeError("a secret cause")
        case "duplicate":
            insert(1)
        case "no-row":
            session.execute("select 1 where false").one()
        case "ignored":
            reason(lambda: insert(1))
        case "bad-header":
            return Response(headers={"name": "\x01"})
    return None


@check
def enqueue(body: Any) -> object:
    session.enqueue("sdk-check", {"id": body["id"]}, timedelta(milliseconds=body["delay"]))
    return Response(status=body["status"])


@check
def keys(_: object) -> object:
    for key in "aab":
        session.enqueue("sdk-check", None, timedelta(hours=1), unique_key=key, serial_key="line")
    return [session.discard_job("sdk-check", key) for key in "bb"]


@check
def count(_: object) -> object:
    return next(COUNTS)


@check
def instance(_: object) -> object:
    print("printed by the guest")
    return [random.random(), uuid.uuid4(), os.environ.get("GREETING"), GENERATOR.random()]


@check
def read_back(body: Any) -> object:
    """PostgreSQL's text for a value that has been read and bound again."""
    value = session.execute(f"select $1::{body['type']}", [body["text"]]).scalar_one()
    return session.execute(f"select $1::{body['type']}::text", [value]).scalar_one()


@check
def large_parameters(_: object) -> object:
    data, text = bytes(range(256)) * 4096, "x" * 2**20
    sql = "select length($1::bytea) + get_byte($1, 255) + length($2::text)"
    return sum(session.execute(sql, [data, text]).scalar_one() for _ in range(150))


@check
def bulk(_: object) -> object:
    copied = session.copy_in("copy t from stdin", ["1\n2", b"\n3\n"])
    with suppress(DbError), session.savepoint():
        session.copy_in("copy t from stdin", "4\nx\n")
    rows = session.stream("select id from t order by id", batch_size=2)
    seen = [session.execute("select $1::int * 2", [row["id"]]).scalar() for row in rows]
    batches = session.stream("select generate_series(1, 4)", batch_size=2).batches()
    sizes = [len(batch) for batch in batches]
    ended = session.stream("select 1")
    session.commit()
    return [copied, seen, sizes, reason(lambda: next(ended))]


@check
def other_connections(_: object) -> object:
    insert(1)
    with new_context():
        insert(2)
    with suppress(InterruptedError), new_context():
        insert(3)
        raise InterruptedError
    with session.detached() as other:
        other.execute("insert into t values (4)")
        other.commit()
        other.execute("insert into t values (5)")
    with session.detached_atomic() as other:
        other.execute("insert into t values (6)")
    return Response.json(reason(lambda: other.execute("select 1")), status=418)


@check
async def tasks(how: str) -> object:
    async def write(number: int, delay: float = 0) -> None:
        await asyncio.sleep(delay)
        insert(number)

    async def in_block() -> None:
        with suppress(DbError), session.savepoint():
            await write(2, 0.01)
            insert(2)

    insert(1)
    if how == "awaited":
        await asyncio.gather(write(2, 0.002), write(3))
    elif how == "beside-block":
        await asyncio.gather(in_block(), write(3, 0.001))
    else:
        LOOSE.append(asyncio.create_task(write(2, 60) if how == "pending" else fail()))
    return None


async def fail() -> None:
    raise HttpError(409, "nobody awaits this")


@check
def stream(body: Any) -> object:
    def parts() -> Iterator[bytes]:
        yield from itertools.repeat(b"x" * 2**16, body["parts"])
        insert(1)
        if body["fail"]:
            raise RuntimeError("the stream fails")

    return Response(parts())


@check
def password(_: object) -> object:
    return hashlib.pbkdf2_hmac("sha1", b"password", b"salt", 4096).hex()


@check
def standard_library(_: object) -> object:
    import csv
    from importlib import import_module

    oslo = import_module("zoneinfo").ZoneInfo("Europe/Oslo")
    with Path(__file__).with_name("carried.txt").open() as file:
        has_lines = bool(file.readlines())
    try:
        Path("carried.txt").write_text("")
    except OSError as error:
        refusal = error.strerror
    return [
        next(csv.reader(['a,"b,c"'])),
        datetime(2030, 7, 1, tzinfo=oslo).isoformat(),
        "я".encode("koi8-r").hex(),
        hashlib.scrypt(b"password", salt=b"NaCl", n=1024, r=8, p=16, dklen=8).hex(),
        [has_lines, refusal, Path("txhost.toml").exists()],
    ]
