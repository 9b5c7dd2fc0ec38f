"""Stands in for what an instance lacks, such as threads, sockets and OpenSSL."""

import pkgutil
import sys
from collections.abc import Callable, Sequence
from contextlib import suppress
from importlib import import_module
from importlib.machinery import ModuleSpec, PathFinder
from importlib.util import find_spec
from types import ModuleType
from typing import Any

from ..patching import UnsupportedLibraryError
from ..runtime import loop
from . import libraries, standard

# They are imported on demand, which in an instance means compiling them first.
_LAZY = {
    "builtins": ["_strptime", "ast", "unicodedata", "encodings.idna", "encodings.latin_1"],
    "anyio": ["anyio._backends._asyncio", "anyio.from_thread", "anyio.to_thread", "anyio.abc"],
    "fastapi": ["python_multipart", "fastapi.openapi.utils"],
    "flask": ["flask.debughelpers"],
    "sqlalchemy": ["txhost.sqlalchemy", "txhost.sqlalchemy.dialect"],
}


class _Patcher:
    """Changes a library's module just after it has run."""

    def __init__(self, patches: dict[str, Callable[[Any], None]]) -> None:
        self._patches = patches
        self._watched = {*patches, *(name.partition(".")[0] for name in patches)}

    def find_spec(
        self, name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        spec = PathFinder.find_spec(name, path) if name in self._watched else None
        if spec and spec.loader:
            execute = spec.loader.exec_module

            def exec_module(module: ModuleType) -> None:
                execute(module)
                self._patch(name, module)

            spec.loader.exec_module = exec_module  # type: ignore[method-assign]
        return spec

    def _patch(self, name: str, module: ModuleType) -> None:
        if patch := self._patches.get(name):
            patch(module)
        # The patch of a module that the library has moved would never run.
        for inner in self._patches:
            if inner.startswith(f"{name}.") and not _exists(inner):
                raise UnsupportedLibraryError(inner)


def _exists(module: str) -> bool:
    try:
        return find_spec(module) is not None
    except ModuleNotFoundError:
        return False


def install() -> None:
    loop.install()
    standard.patch()
    sys.meta_path.insert(0, _Patcher(libraries.PATCHES))


def import_lazy_modules() -> None:
    names = [name for package, lazy in _LAZY.items() if package in sys.modules for name in lazy]
    if pydantic := sys.modules.get("pydantic"):
        modules = pkgutil.iter_modules(pydantic.__path__)
        names += [f"pydantic.{each.name}" for each in modules if each.name not in ("mypy", "v1")]
    for name in names:
        with suppress(ImportError):
            import_module(name)


def warm_up() -> None:
    """Does once, for the snapshot, what the first request of each instance would do."""
    import_lazy_modules()
    if orm := sys.modules.get("sqlalchemy.orm"):
        orm.configure_mappers()
    if ours := sys.modules.get("txhost.sqlalchemy"):
        ours.warm_up()
