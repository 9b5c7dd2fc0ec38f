"""A library that lacks a name that the SDK patches or reads fails the build, which says so."""

import os
import re
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import pytest

PROJECT = Path(__file__).resolve().parent.parent
PINS = dict(re.findall(r"([\w-]+)\S*==(\S+)", (PROJECT / "requirements.txt").read_text()))


def build(project: Path, app: str) -> subprocess.CompletedProcess[str]:
    (project / "app.py").write_text(f"{app}\nimport txhost\napp = txhost.App()\n")
    command = [sys.executable, str(PROJECT / "sdk/build.py")]
    environment = {**os.environ, "TXHOST_BUILD": "development"}
    return subprocess.run(command, cwd=project, env=environment, capture_output=True, text=True)


@pytest.fixture(scope="module")
def project(tmp_path_factory: pytest.TempPathFactory) -> Path:
    """Its packages are installed, for the tests to change."""
    folder = tmp_path_factory.mktemp("patches")
    pins = [f"{name}=={PINS[name]}" for name in ("anyio", "flask", "httpx", "sqlalchemy")]
    (folder / "requirements.txt").write_text("\n".join(pins))
    built = build(folder, "")
    assert built.returncode == 0, built.stderr
    return folder


@contextmanager
def renamed(package: Path, name: str) -> Iterator[None]:
    """Makes the package a release that has another name for a module, or for anything in one."""
    sources = {file: file.read_text() for file in package.rglob("*.py")}
    changed = {file: text for file, text in sources.items() if name in text or file.stem == name}
    places = {file: file.with_stem("renamed") if file.stem == name else file for file in changed}
    for file, text in changed.items():
        file.rename(places[file]).write_text(re.sub(rf"\b{name}\b", "renamed", text))
    try:
        yield
    finally:
        for file, text in changed.items():
            places[file].rename(file).write_text(text)


@pytest.mark.parametrize(
    ("library", "name", "missing"),
    [
        ("anyio", "run_sync", "anyio.to_thread.run_sync"),
        ("anyio", "to_thread", "anyio.to_thread"),
        ("flask", "handle_exception", "flask.app.Flask.handle_exception"),
        ("httpx", "handle_request", "httpx.HTTPTransport.handle_request"),
        ("sqlalchemy", "_concurrency_shim", "sqlalchemy.util.concurrency._concurrency_shim"),
        ("sqlalchemy", "_flushing", "sqlalchemy.orm.session.Session._flushing"),
        ("sqlalchemy", "_is_async", "sqlalchemy.engine.create.create_engine's _is_async"),
    ],
)
def test_the_build_names_the_library_its_version_and_what_it_lacks(
    project: Path, library: str, name: str, missing: str
) -> None:
    with renamed(project / ".txhost/packages" / library, name):
        built = build(project, f"import {library}")
    assert built.returncode == 1
    assert built.stderr.splitlines()[-2:] == [
        f"{library} {PINS[library]} has no {missing}, which txhost's SDK relies on; "
        "use a version that has it, or a newer SDK",
        "error: the app could not be built",
    ]
