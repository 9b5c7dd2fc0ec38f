"""Runs componentize-py, which starts the interpreter, imports modules and saves its memory."""

import json
import os
import re
import shutil
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

from . import packages
from .archives import archive
from .project import SDK, STATE, Files, source_files
from .tools import say, venv

_STAGE = STATE / "stage"


@dataclass(frozen=True)
class Plan:
    entry: str
    imports: list[str]
    sdk: Files

    def take(self, project: Files | None) -> bytes:
        """With the project's files, its app is loaded too, unless that needs the host."""
        say("taking a snapshot of Python" + (" and the app" if project else " and the packages"))
        shutil.rmtree(_STAGE, ignore_errors=True)
        try:
            plan = {"entry": self.entry, "imports": self.imports, "loads_app": bool(project)}
            _write(project or {}, _STAGE / "project")
            _write(self.sdk, _STAGE / "sdk")
            _write({"plan.json": json.dumps(plan).encode()}, _STAGE / "exchange")
            result = _componentize()
            if (reads := _STAGE / "exchange/needs.txt").exists():
                say(f"the app uses {reads.read_text()} as it loads, so the host loads it")
                return self.take(None)
            if (failure := _STAGE / "exchange/failure.txt").exists():
                sys.exit(f"{failure.read_text()}error: the app could not be loaded")
            if result.returncode:
                sys.exit(f"{_explain(result.stderr)}\nerror: the app could not be built")
            standard = source_files(_STAGE / "exchange/python")
            installed = source_files(packages.FOLDER, exclude=["*.so", "*.pyi", "*.c", "*.h"])
            code = (_STAGE / "app.wasm").read_bytes()
            return code + archive(standard, "python/") + archive(installed, "2/")
        finally:
            shutil.rmtree(_STAGE, ignore_errors=True)


def _write(files: Files, folder: Path) -> None:
    folder.mkdir(parents=True)
    for name, content in files.items():
        if not name.endswith("/"):
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            (folder / name).write_bytes(content)
        else:
            (folder / name).mkdir(parents=True, exist_ok=True)


def _componentize() -> subprocess.CompletedProcess[str]:
    tools = venv()
    command: list[str | Path] = [tools / "bin/componentize-py", "-q", "-d", SDK / "wit"]
    command += ["-w", "preloaded-service", "componentize", "txhost.exports"]
    command += ["-o", _STAGE / "app.wasm"]
    # The guest sees these as /0, /1, /2 and /3.
    for folder in (_STAGE / "project", _STAGE / "sdk", packages.FOLDER, _STAGE / "exchange"):
        command += ["-p", folder]
    # Without VIRTUAL_ENV, the packages of the machine's own Python would be importable.
    environment = {**os.environ, "VIRTUAL_ENV": str(tools)}
    return subprocess.run(
        command, env=environment, capture_output=True, text=True, errors="replace", check=False
    )


def _explain(report: str) -> str:
    if "called trapping stub" in report:
        return "There is no host while modules load. Call it only in handlers and jobs."
    if unsupported := re.search(r"UnsupportedLibraryError: (.*)", report):
        return unsupported[1]
    found = re.search(r"AssertionError: (Traceback.*?)(\n+Caused by:|\Z)", report, re.DOTALL)
    return (found[1] if found else report).strip()
