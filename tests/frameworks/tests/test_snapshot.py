"""A key that an app draws as it loads must not be built into its component."""

import subprocess
import sys
from pathlib import Path

import pytest

BUILD = Path(__file__).resolve().parent.parent / "sdk/build.py"


@pytest.mark.parametrize(
    ("key", "is_drawn"), [("secrets.token_hex()", True), ("random.random()", True), ("1", False)]
)
def test_the_host_loads_an_app_that_draws_random_numbers(tmp_path, key, is_drawn):
    app = f"import random, secrets, txhost\nKEY = {key}\napp = txhost.App()\n"
    (tmp_path / "app.py").write_text(app)
    built = subprocess.run([sys.executable, BUILD], cwd=tmp_path, capture_output=True, text=True)
    assert built.returncode == 0, built.stderr
    assert ("uses random numbers as it loads" in built.stderr) == is_drawn
