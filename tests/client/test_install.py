"""The client alone in a fresh environment, beside acquisition software that has its own `drivers`."""

import json
import os
import shutil
import subprocess
import sys
import sysconfig
from pathlib import Path

import pytest

from service import create_app, load_rig
from service.cli.background import serving
from tests.test_docs import ADDRESS, PAGES, ROOT
from tests.test_packaging import run

pytestmark = pytest.mark.extras
UV = (sys.executable, "-m", "uv")
OLDEST = "3.8"
PROGRAM = """
import doctest, importlib.util, json, pathlib, platform, sys
import drivers, echodrive_client, httpx, numpy
assert drivers.OWNER == "the lab"
assert not any(map(importlib.util.find_spec, ("pulses", "service", "pydantic", "scipy")))
assert pathlib.Path(echodrive_client.__file__).with_name("py.typed").exists()
outcome = doctest.testfile("page.md", module_relative=False, encoding="utf-8", optionflags=doctest.ELLIPSIS)
print(json.dumps([outcome.attempted, platform.python_version(), numpy.__version__, httpx.__version__]))
sys.exit(outcome.failed)
"""


def oldest_python():
    """One that is installed already, on the PATH or by uv or pyenv."""
    found = subprocess.run([*UV, "python", "find", "--no-project", OLDEST], capture_output=True, text=True)
    if not found.returncode:
        return found.stdout.strip()
    pyenv = Path(os.environ.get("PYENV_ROOT", Path.home() / ".pyenv"))
    return next(pyenv.glob(f"versions/{OLDEST}.*/bin/python"), None) or pytest.skip(f"needs Python {OLDEST}")


@pytest.fixture(scope="module", params=["newest", "lowest"])
def installed(request, tmp_path_factory):
    """Which versions it has, and the Python of an environment with the client's wheel."""
    pytest.importorskip("uv")
    folder, lowest = tmp_path_factory.mktemp("client"), request.param == "lowest"
    run(*UV, "venv", "--python", oldest_python() if lowest else sys.executable, "venv", cwd=folder)
    python = Path(sysconfig.get_path("scripts", "venv", {"base": folder / "venv"})) / "python"
    source = shutil.copytree(ROOT / "client", folder / "source")  # so that it cannot lean on the folder above
    run(*UV, "build", "--wheel", "--python", sys.executable, "-o", folder, source, cwd=folder)
    options = ["--resolution", "lowest-direct", "-r", source / "pyproject.toml"] if lowest else []
    run(
        *UV, "pip", "install", "--python", python, "--only-binary", ":all:", *options, *folder.glob("*.whl"), cwd=folder
    )
    return request.param, python


@pytest.mark.parametrize(
    ("page", "rig"),
    [("docs/tutorials/first-echo.md", ROOT / "deploy/tutorial.toml"), ("docs/how-to/use-the-client.md", "paper")],
    ids=["tutorial", "how-to"],
)
def test_it_runs_the_manual_beside_another_drivers_package(installed, page, rig, tmp_path, monkeypatch):
    versions, python = installed
    monkeypatch.delenv("PYTHONPATH", raising=False)
    (tmp_path / "drivers").mkdir()
    (tmp_path / "drivers/__init__.py").write_text('OWNER = "the lab"')
    with serving(create_app(load_rig(rig), tmp_path / "data")) as service:
        (tmp_path / "page.md").write_text(PAGES[page].replace(ADDRESS, str(service.base_url)), "utf-8")
        examples, *found = json.loads(run(python, "-c", PROGRAM, cwd=tmp_path))
    assert examples == PAGES[page].count("\n>>> ")
    if versions == "lowest":
        assert (found[0].rpartition(".")[0], *found[1:]) == (OLDEST, "1.17.3", "0.23.0")
