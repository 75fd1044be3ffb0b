"""Compiled kernels follow their source, and a cache that cannot be written or read only costs time."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from pulses.kernels.fingerprint import fingerprint
from pulses.solver.stepping.kernels import stepper

PROJECT = Path(__file__).parents[3]
PROBE = """
from pulses.solver.system.cavity import _kerr_step
print(_kerr_step(1 + 0j, 1.0, 2 + 0j, 0j, 1.0), sum(_kerr_step.stats.cache_hits.values()))
"""
"""A kernel that gives 0.01 / photons, and takes `photons` from another file."""


@pytest.fixture
def installed(tmp_path):
    for package in ("pulses", "drivers", "service"):
        shutil.copytree(PROJECT / package, tmp_path / package, ignore=shutil.ignore_patterns("__pycache__"))
    return tmp_path


def run(folder, *arguments):
    """Python on that copy, for a user whose home lies under a file, so that nothing can be written there."""
    (folder / "file").touch()
    nowhere = str(folder / "file" / "home")
    environment = {name: value for name, value in os.environ.items() if name != "NUMBA_CACHE_DIR"}
    environment |= dict.fromkeys(("HOME", "XDG_CACHE_HOME", "WIN_PD_OVERRIDE_LOCAL_APPDATA"), nowhere)
    environment["PYTHONPATH"] = str(folder)
    command = [sys.executable, *arguments]
    done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True, timeout=300)
    assert done.returncode == 0, done.stderr
    return done.stdout


def probe(folder):
    step, hits = run(folder, "-c", PROBE).split()
    return pytest.approx(float(step)), int(hits)


@pytest.mark.long
def test_it_starts_and_computes_where_nothing_can_be_written(installed):
    for package in installed.glob("**/__init__.py"):  # permissions would not stop an administrator, but a file does
        (package.parent / "__pycache__").touch()
    assert "serve" in run(installed, "-m", "service", "--help")
    assert probe(installed) == (0.01, 0)
    assert not list(installed.glob("**/*.kernel"))


@pytest.mark.long
def test_a_change_of_the_physics_in_another_file_is_compiled_anew(installed):
    assert [probe(installed), probe(installed)] == [(0.01, 0), (0.01, 1)]
    source = installed / "pulses/model/resonator.py"
    text = source.read_text(encoding="utf-8")
    source.write_text(text.replace("squared(field) / 4", "squared(field) / 2.0"), encoding="utf-8")
    assert probe(installed) == (0.005, 0)
    for saved in installed.glob("**/*.kernel"):
        saved.write_bytes(saved.read_bytes()[:100])
    assert probe(installed) == (0.005, 0)


SOURCE = """
RATE = 2.0
TABLE = np.arange(3.0)

def inner(x, scale=1):
    return x * RATE * scale

def outer(x):
    "Some words."
    return inner(x, scale=3) + TABLE[1]
"""


def digest(source):
    namespace = {"__name__": "physics", "np": np}
    exec(source, namespace)
    return fingerprint(namespace["outer"])


@pytest.mark.parametrize(
    ("old", "new"),
    [("2.0", "2.5"), ("3.0", "4.0"), ("x * RATE", "x / RATE"), ("scale=1", "scale=2"), ("=3", "=4"), ("[1]", "[2]")],
)
def test_the_key_follows_constants_tables_and_called_functions(old, new):
    assert digest(SOURCE.replace(old, new)) != digest(SOURCE)


def test_the_key_ignores_comments_docstrings_and_line_numbers():
    assert digest("# A comment.\n\n" + SOURCE.replace("Some words", "Other words")) == digest(SOURCE)


def test_the_key_follows_the_source_of_the_vector_instructions(monkeypatch):
    before = fingerprint(stepper.advance)
    monkeypatch.setattr("inspect.getsource", lambda _: "another source")
    assert fingerprint(stepper.advance) != before
