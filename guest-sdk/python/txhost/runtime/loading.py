"""Imports modules: at build time where it can, and otherwise when the host asks.

The project is /0, the SDK /1 and the packages /2. Only the build has /3, to talk through.
"""

import gc
import json
import os
import random
import sys
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stderr, redirect_stdout
from importlib import import_module, invalidate_caches
from importlib.machinery import SourceFileLoader
from io import StringIO
from pathlib import Path
from types import FrameType
from typing import Any
from weakref import WeakSet

from .. import compat
from ..errors import report
from ..patching import UnsupportedLibraryError, replace
from .service import Service

_PROJECT = "/0"
_EXCHANGE = Path("/3")
# What these read from the environment are switches of their own, and not the app's settings.
_OWN_SWITCHES = {"anyio", "fastapi", "httpx", "opentelemetry", "pydantic", "sqlalchemy", "txhost"}


class Loader:
    """Made at build time."""

    def __init__(self) -> None:
        plan = json.loads((_EXCHANGE / "plan.json").read_text())
        self._entry: str = plan["entry"]
        self._service: Service | None = None
        self._has_started = False
        # The import system remembers the build's folders, which the component's files replace.
        self._has_own_files = False
        sys.dont_write_bytecode = True
        sys.path[:] = [folder for folder in sys.path if folder not in (_PROJECT, str(_EXCHANGE))]
        _export_standard_library()
        _name_files_as_the_project_does()
        compat.install()
        self._generators = _note_generators()
        # Libraries that are safe across a fork draw their ids' prefix anew when this changes.
        self._process_id = 1
        os.getpid = lambda: self._process_id
        # The build fails once more than a little is printed.
        with redirect_stdout(_Gate(sys.stdout)), redirect_stderr(_Gate(sys.stderr)):
            for module in plan["imports"]:
                _try_to_import(module)
            compat.import_lazy_modules()
            sys.path.insert(0, _PROJECT)
            os.chdir(_PROJECT)
            if plan["loads_app"]:
                self._load_for_snapshot()
        _Gate.is_open = True
        _freeze_objects()

    def _load_for_snapshot(self) -> None:
        with _watching_environment() as names, _watching_random_numbers(names):
            try:
                self._service = Service(self._entry)
                compat.warm_up()
            except BaseException as error:
                (_EXCHANGE / "failure.txt").write_text(report(error))
        if names:
            (_EXCHANGE / "needs.txt").write_text(names[0])

    def service(self) -> Service:
        if not self._has_started:
            self._has_started = True
            for generator in [*self._generators]:
                generator.seed()
            self._process_id = random.randrange(2, 1 << 31)
        if not self._has_own_files:
            self._has_own_files = True
            invalidate_caches()
        self._service = self._service or Service(self._entry)
        return self._service

    def prepare_image(self) -> None:
        """Once the app has loaded, makes this instance fit for all others to start from."""
        compat.warm_up()
        _freeze_objects()
        self._has_started = False


def _freeze_objects() -> None:
    # A collection would touch every page that the instances share.
    gc.collect()
    gc.freeze()


class _Gate:
    """Drops output during the build. A log handler that was made then keeps this as its stream."""

    is_open = False

    def __init__(self, stream: Any) -> None:
        self._stream = stream

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream if self.is_open or name != "write" else StringIO(), name)


def _try_to_import(module: str) -> None:
    try:
        import_module(module)
    except UnsupportedLibraryError:
        raise
    except Exception:
        # It may be no module, and the app may do without. If not, its own import fails.
        pass


def _export_standard_library() -> None:
    for folder, _, names in os.walk("/python"):
        (copy := _EXCHANGE / folder[1:]).mkdir(exist_ok=True)
        for name in names:
            if not name.endswith(".pyc"):
                (copy / name).write_bytes(Path(folder, name).read_bytes())


def _name_files_as_the_project_does() -> None:
    def source_to_code(loader: object, data: bytes, path: str, **options: Any) -> Any:
        return compile_source(loader, data, path.removeprefix(f"{_PROJECT}/"), **options)

    compile_source = replace(SourceFileLoader, "source_to_code", source_to_code)


@contextmanager
def _watching_environment() -> Iterator[list[str]]:
    """Notes what the app uses. The build has no environment, so a snapshot would be wrong."""
    names: list[str] = []
    plain: Any = type(os.environ)

    class Watched(plain):  # type: ignore[misc]
        def __getitem__(self, name: str) -> Any:
            names.extend([name] if _is_for_the_app(sys._getframe(1)) else [])
            return super().__getitem__(name)

        def __setitem__(self, name: str, value: str) -> None:
            names.extend([name] if _is_for_the_app(sys._getframe(1)) else [])
            super().__setitem__(name, value)

        def __iter__(self) -> Any:
            names.extend(["the environment"] if _is_for_the_app(sys._getframe(1)) else [])
            return super().__iter__()

    os.environ.__class__ = Watched
    try:
        yield names
    finally:
        os.environ.__class__ = plain


@contextmanager
def _watching_random_numbers(names: list[str]) -> Iterator[None]:
    """A key that the build drew would be in the component, for all to read and for ever."""

    def urandom(size: int) -> bytes:
        if not names and _is_for_the_app(sys._getframe(1)):
            names.append("random numbers")
        return plain(size)

    plain, state = os.urandom, random.getstate()
    os.urandom = vars(random)["_urandom"] = urandom
    try:
        yield
    finally:
        os.urandom = vars(random)["_urandom"] = plain
        names.extend(["random numbers"] if random.getstate() != state else [])


def _is_for_the_app(reader: FrameType | None) -> bool:
    while reader:
        module = reader.f_globals.get("__name__", "")
        package = module.partition(".")[0]
        if package not in sys.stdlib_module_names:
            return package not in _OWN_SWITCHES and module != "flask.helpers"
        reader = None if reader.f_code.co_name == "<module>" else reader.f_back
    return False


def _note_generators() -> "WeakSet[random.Random]":
    """Those that the system seeded, which would give each instance the same numbers."""
    shared: random.Random = vars(random)["_inst"]
    generators = WeakSet([shared])

    def seed(generator: random.Random, a: Any = None, version: int = 2) -> None:
        # The module's own generator is reseeded whatever the app did, as after a fork.
        (generators.add if a is None or generator is shared else generators.discard)(generator)
        plain_seed(generator, a, version)

    def setstate(generator: random.Random, state: Any) -> None:
        (generators.add if generator is shared else generators.discard)(generator)
        plain_setstate(generator, state)

    plain_seed = replace(random.Random, "seed", seed)
    plain_setstate = replace(random.Random, "setstate", setstate)
    return generators
