"""What a project's folder holds."""

import os
import sys
import tomllib
from collections.abc import Sequence
from dataclasses import dataclass
from fnmatch import fnmatch
from pathlib import Path

SDK = Path(__file__).resolve().parent.parent
STATE = Path.cwd() / ".txhost"

Files = dict[str, bytes]

_ENTRIES = ["app.py", "main.py", "app/main.py", "app/__init__.py"]
# The config can hold passwords, and the component goes into the database.
_LEFT_OUT = ["txhost.toml", "*.wasm", "*.log", "*~"]
_LEFT_OUT_FOLDERS = {"__pycache__", "node_modules"}
_MAX_BYTES = 256 << 20


@dataclass(frozen=True)
class Project:
    entry: str
    requirements: list[str]
    """Arguments for `pip install`."""
    exclude: list[str]

    @classmethod
    def read(cls) -> "Project":
        file = Path("pyproject.toml")
        try:
            document = tomllib.loads(file.read_text()) if file.exists() else {}
        except tomllib.TOMLDecodeError as error:
            sys.exit(f"error: {file}: {error}")
        settings = document.get("tool", {}).get("txhost", {})
        if unknown := settings.keys() - {"app", "exclude"}:
            sys.exit(f"error: [tool.txhost] takes app and exclude, not {min(unknown)}")
        requirements = list(document.get("project", {}).get("dependencies", []))
        if Path("requirements.txt").exists():
            requirements += ["-r", "requirements.txt"]
        elif not requirements and document.get("tool", {}).get("poetry", {}).get("dependencies"):
            sys.exit("error: list the packages under [project] or in requirements.txt")
        return cls(settings.get("app") or _entry(), requirements, settings.get("exclude", []))

    def files(self) -> Files:
        return source_files(Path.cwd(), exclude=[*_LEFT_OUT, *self.exclude])


def _entry() -> str:
    for name in _ENTRIES:
        if Path(name).is_file():
            return name.removesuffix(".py").removesuffix("/__init__").replace("/", ".") + ":app"
    sys.exit(
        f"error: {Path.cwd()} has no app.py or main.py; "
        'name the app in pyproject.toml, as app = "module:name" under [tool.txhost]'
    )


def source_files(root: Path, prefix: str = "", exclude: Sequence[str] = ()) -> Files:
    """By name. A folder's name ends in a slash."""
    files: Files = {}
    size = 0

    def walk(folder: Path, prefix: str, above: frozenset[Path]) -> None:
        nonlocal size
        for path in sorted(folder.iterdir()):
            name = prefix + path.name
            if path.name.startswith(".") or any(fnmatch(name, glob) for glob in exclude):
                continue
            if path.is_file():
                size += path.stat().st_size
                if size > _MAX_BYTES:
                    sys.exit(
                        f"error: with {name}, the files are larger than {_MAX_BYTES >> 20} MiB; "
                        "list some as exclude = [...] under [tool.txhost] in pyproject.toml"
                    )
                files[name] = path.read_bytes()
            elif _is_source_folder(path) and path.resolve() not in above:
                files[f"{name}/"] = b""
                walk(path, f"{name}/", above | {path.resolve()})

    walk(root, prefix, frozenset({SDK, root.resolve()}))
    return files


def _is_source_folder(path: Path) -> bool:
    is_venv = os.path.exists(path / "pyvenv.cfg")
    return path.is_dir() and path.name not in _LEFT_OUT_FOLDERS and not is_venv
