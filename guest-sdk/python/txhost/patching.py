"""Checks, as a library loads, that it has the names that the SDK patches or reads.

A library may drop a private name in any release, and a patch of that name would then do nothing.
"""

import sys
from inspect import unwrap
from operator import attrgetter
from types import FunctionType, ModuleType
from typing import Any


class UnsupportedLibraryError(RuntimeError):
    """Not an `ImportError`, which an app or a library may take to mean "not installed"."""

    def __init__(self, name: str) -> None:
        """`name` starts with the library's package."""
        super().__init__(
            f"{_release(name.partition('.')[0])} has no {name}, which txhost's SDK relies on; "
            "use a version that has it, or a newer SDK"
        )


def expect(owner: object, *names: str) -> None:
    """Raises unless a module, a class or an instance has these attributes, which may be dotted."""
    for name in names:
        try:
            attrgetter(name)(owner)
        except AttributeError:
            raise UnsupportedLibraryError(f"{_name_of(owner)}.{name}") from None


def expect_used(function: Any, name: str) -> None:
    """As `expect`, for an attribute or a keyword that shows only in a function's code."""
    code = unwrap(function).__code__
    if name not in (*code.co_names, *code.co_varnames, *code.co_consts):
        raise UnsupportedLibraryError(f"{_name_of(function)}'s {name}")


def replace(owner: object, name: str, replacement: object) -> Any:
    """Returns what was there."""
    expect(owner, name)
    original = getattr(owner, name)
    setattr(owner, name, replacement)
    return original


def _name_of(owner: object) -> str:
    if isinstance(owner, ModuleType):
        return owner.__name__
    named = owner if isinstance(owner, type | FunctionType) else type(owner)
    return f"{named.__module__}.{named.__qualname__}"


def _release(package: str) -> str:
    if package in sys.stdlib_module_names:
        return f"Python {sys.version.split()[0]}"
    # Imported here, as only a failure needs it and it would add to every snapshot.
    from importlib import metadata

    try:
        return f"{package} {metadata.version(package)}"
    except metadata.PackageNotFoundError:
        return f"{package} (of unknown version)"
