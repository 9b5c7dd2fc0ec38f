"""Builds `app.py` into `.txhost/app.wasm`. Run it from the project's folder."""

from __future__ import annotations

import fcntl
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

COMPONENTIZE = "componentize-py==0.25.1"
GUEST_PYTHON = "3.14"

SDK = Path(__file__).resolve().parent
PROJECT = Path.cwd()
STATE = PROJECT / ".txhost"
VENV = STATE / "venv"
PACKAGES = STATE / "packages"
STAGE = STATE / "stage"
PIP_INSTALL = [f"{VENV}/bin/python", "-m", "pip", "install", "-q", "--disable-pip-version-check"]

# What the import path holds, in order, by the names that a traceback should show.
ROOTS = ["", "sdk/", ".txhost/packages/"]


def main() -> None:
    if not (PROJECT / "app.py").is_file():
        sys.exit(f"error: {PROJECT} has no app.py; run this from the project's folder")
    STATE.mkdir(exist_ok=True)
    with (STATE / "build.lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        install_tools()
        install_packages()
        stage()
        componentize(STAGE / "app.wasm")
        (STAGE / "app.wasm").replace(STATE / "app.wasm")
        shutil.rmtree(STAGE)


def install_tools() -> None:
    # A venv stops working when its folder moves or its Python changes.
    wanted = f"{COMPONENTIZE}\n{VENV}\n{sys.version}"
    if is_installed(VENV, wanted):
        return
    print(f"installing {COMPONENTIZE} in .txhost/venv", file=sys.stderr)
    run([sys.executable, "-m", "venv", "--clear", VENV], "no venv; on Debian, install python3-venv")
    run([*PIP_INSTALL, COMPONENTIZE], f"pip could not install {COMPONENTIZE}")
    (VENV / "installed").write_bytes(wanted.encode())


def install_packages() -> None:
    requirements = PROJECT / "requirements.txt"
    wanted = requirements.read_bytes().hex() if requirements.exists() else ""
    if is_installed(PACKAGES, wanted):
        return
    shutil.rmtree(PACKAGES, ignore_errors=True)
    PACKAGES.mkdir()
    if wanted:
        pure = ["--only-binary=:all:", "--platform=any", f"--python-version={GUEST_PYTHON}"]
        run(
            [*PIP_INSTALL, *pure, "--no-compile", "--target", PACKAGES, "-r", requirements],
            "pip could not install requirements.txt; only pure-Python wheels run in a guest",
        )
    (PACKAGES / "installed").write_bytes(wanted.encode())


def is_installed(folder: Path, wanted: str) -> bool:
    stamp = folder / "installed"
    return stamp.exists() and stamp.read_bytes() == wanted.encode()


def stage() -> None:
    """Copies the sources, since componentize-py searches its whole path and writes caches there."""
    shutil.rmtree(STAGE, ignore_errors=True)
    shutil.copytree(PROJECT, STAGE / "project", ignore=left_out)
    shutil.copytree(SDK / "txhost", STAGE / "sdk/txhost")


def left_out(folder: str, names: list[str]) -> list[str]:
    def is_source(path: Path) -> bool:
        if path.name.startswith(".") or path.name in {"__pycache__", "node_modules"}:
            return False
        is_venv = os.path.exists(path / "pyvenv.cfg")
        return (path.is_file() or path.is_dir()) and path.resolve() != SDK and not is_venv

    return [name for name in names if not is_source(Path(folder, name))]


def componentize(output: Path) -> None:
    command: list[str | Path] = [VENV / "bin/componentize-py", "-q", "-d", SDK / "wit"]
    command += ["-w", "service", "componentize", "txhost.exports", "-o", output]
    command += ["-p", STAGE / "project", "-p", STAGE / "sdk", "-p", PACKAGES]
    # Without VIRTUAL_ENV, the packages of the machine's own Python would be importable.
    environment = {**os.environ, "VIRTUAL_ENV": str(VENV)}
    result = subprocess.run(command, env=environment, capture_output=True, check=False)
    if result.returncode:
        report = explain(result.stderr.decode(errors="replace"))
        sys.exit(f"{report}\nerror: app.py could not be built")


def explain(report: str) -> str:
    """Names files as the project does, and drops the wrapping around a Python traceback."""
    if "called trapping stub" in report:
        return (
            "Modules load at build time, with no host. Use the database only in handlers and jobs."
        )
    if found := re.search(r"AssertionError: (Traceback.*?)(\n+Caused by:|\Z)", report, re.DOTALL):
        loader_frame = r'  File "(/python/importlib/|/1/txhost/exports).*\n(    .*\n)*'
        report = re.sub(loader_frame, "", found[1])
    for index, root in enumerate(ROOTS):
        report = report.replace(f'File "/{index}/', f'File "{root}')
    return report.strip()


def run(command: list[str | Path], failure: str) -> None:
    if subprocess.run(command, stdout=sys.stderr, check=False).returncode:
        sys.exit(f"error: {failure}")


if __name__ == "__main__":
    main()
