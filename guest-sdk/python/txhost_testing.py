"""pytest fixtures that run the project in a real host, on a real PostgreSQL.

Name this module in `pytest_plugins`. It needs `txhost` on the PATH, or named in `TXHOST`.
"""

import json
import os
import re
import subprocess
from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass
from decimal import Decimal
from http.client import HTTPConnection, HTTPMessage
from pathlib import Path
from typing import Any
from urllib.parse import quote, urlencode

import pytest

_CALL_TIMEOUT = 600


class HostError(Exception):
    """The host could not do what a test asked, as when its SQL failed."""


class Host:
    """`txhost test-server`, which builds the project if it has changed."""

    def __init__(self, project: Path) -> None:
        command = [os.environ.get("TXHOST", "txhost"), "test-server", str(project)]
        self._process = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE)
        line = self._process.stdout.readline() if self._process.stdout else b""
        if not line:
            self.close()
            raise HostError("txhost test-server did not start; its output says why")
        self._server = json.loads(line)

    def call(self, call: str, **arguments: object) -> Any:
        with closing(HTTPConnection(self._server["address"], timeout=_CALL_TIMEOUT)) as connection:
            headers = {"authorization": f"Bearer {self._server['token']}"}
            connection.request("POST", "/", json.dumps({"call": call, **arguments}), headers)
            response = connection.getresponse()
            answer = json.load(response, parse_float=Decimal)
        if response.status != 200:
            raise HostError(answer["error"])
        return answer

    @contextmanager
    def start(self, separate: bool) -> Iterator["Client"]:
        app = self.call("start", separate=separate)["app"]
        try:
            yield Client(self, app)
        finally:
            self.call("stop", app=app)

    def close(self) -> None:
        # It ends when its input does.
        self._process.communicate(timeout=_CALL_TIMEOUT)


@dataclass(frozen=True)
class Response:
    status_code: int
    headers: HTTPMessage
    content: bytes
    statements: list[str]
    """The app's statements that reached the server."""

    @property
    def text(self) -> str:
        return self.content.decode()

    def json(self) -> Any:
        return json.loads(self.content)


class Client:
    def __init__(self, host: Host, app: int) -> None:
        self._host, self._app = host, app
        self.headers: dict[str, str] = {}
        """Sent with every request."""
        self.cookies: dict[str, str] = {}
        """What responses have set, whatever its path or domain."""

    def request(
        self,
        method: str,
        path: str,
        *,
        params: Mapping[str, object] | None = None,
        json: object = None,
        data: Mapping[str, object] | None = None,
        content: bytes | str = b"",
        headers: Mapping[str, str] | None = None,
    ) -> Response:
        """`json` and `data`, which is a form, set the content type."""
        implied, body = _body(json, data, content)
        if self.cookies:
            implied["cookie"] = "; ".join(map("=".join, self.cookies.items()))
        fields = {**implied, **self.headers, **(headers or {})}
        if params:
            path += ("&" if "?" in path else "?") + _form(params)
        answer = self._host.call(
            "send",
            app=self._app,
            method=method,
            path=quote(path, safe="%/:?@!$&'()*+,;=[]"),
            headers=[*{name.lower(): value for name, value in fields.items()}.items()],
            body=body.decode("latin-1"),
        )
        received = HTTPMessage()
        for name, value in answer["headers"]:
            received[name] = value
        for cookie in received.get_all("set-cookie", []):
            self._store(cookie)
        content = answer["body"].encode("latin-1")
        return Response(answer["status"], received, content, answer["statements"])

    def _store(self, cookie: str) -> None:
        name, _, value = cookie.partition(";")[0].partition("=")
        self.cookies[name] = value
        if re.search(r";\s*(max-age=(0|-)|expires=[^;]*1970)", cookie, re.IGNORECASE):
            del self.cookies[name]

    def get(self, path: str, **options: Any) -> Response:
        return self.request("GET", path, **options)

    def post(self, path: str, **options: Any) -> Response:
        return self.request("POST", path, **options)

    def put(self, path: str, **options: Any) -> Response:
        return self.request("PUT", path, **options)

    def patch(self, path: str, **options: Any) -> Response:
        return self.request("PATCH", path, **options)

    def delete(self, path: str, **options: Any) -> Response:
        return self.request("DELETE", path, **options)

    def query(
        self, sql: str, params: Sequence[object] = (), *, database: str | None = None
    ) -> list[dict[str, Any]]:
        """Runs a statement with `$1`, `$2`, … and gives its rows as PostgreSQL's `to_json` does."""
        texts = [*map(_param, params)]
        answer = self._host.call("query", app=self._app, database=database, sql=sql, params=texts)
        return list(answer["rows"])

    def run_jobs(self) -> int:
        """Runs the waiting jobs, and counts them."""
        return int(self._host.call("run-jobs", app=self._app)["count"])


def _body(
    value: object, form: Mapping[str, object] | None, content: bytes | str
) -> tuple[dict[str, str], bytes]:
    if value is not None:
        return {"content-type": "application/json"}, json.dumps(value).encode()
    if form is not None:
        encoded = _form(form).encode()
        return {"content-type": "application/x-www-form-urlencoded"}, encoded
    return {}, content.encode() if isinstance(content, str) else content


def _form(fields: Mapping[str, object]) -> str:
    return urlencode({name: "" if value is None else value for name, value in fields.items()}, True)


def _param(param: object) -> object:
    """The host picks a list's form, as only the server knows the parameter's type."""
    is_list = isinstance(param, list | tuple)
    return (
        {"array": _text(param), "json": json.dumps(param, default=str)} if is_list else _text(param)
    )


def _text(param: object) -> str | None:
    match param:
        case None:
            return None
        case bytes():
            return f"\\x{param.hex()}"
        case dict():
            return json.dumps(param)
        case list() | tuple():
            return f"{{{','.join(map(_element, param))}}}"
    return str(param)


def _element(item: object) -> str:
    text = _text(item)
    if text is None or isinstance(item, list | tuple):
        return text or "NULL"
    return '"' + text.replace("\\", "\\\\").replace('"', '\\"') + '"'


@pytest.fixture(scope="session")
def txhost_host(pytestconfig: pytest.Config) -> Iterator[Host]:
    root = pytestconfig.rootpath
    found = (folder for folder in [root, *root.parents] if (folder / "txhost.toml").exists())
    with closing(Host(next(found, root))) as host:
        yield host


@pytest.fixture
def client(txhost_host: Host) -> Iterator[Client]:
    """The app and the test share one transaction, which is rolled back at the end."""
    with txhost_host.start(separate=False) as started:
        yield started


@pytest.fixture
def separate_client(txhost_host: Host) -> Iterator[Client]:
    """The app really commits, in a database that is dropped at the end. Engines need this."""
    with txhost_host.start(separate=True) as started:
        yield started
