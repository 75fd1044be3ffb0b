"""Installs, run outside the checkout."""

import subprocess
import sys
import sysconfig
import venv
from pathlib import Path

import pytest

pytestmark = pytest.mark.extras
ROOT = Path(__file__).parents[1]
AT_LOWEST = [
    "tests/drivers/visa/test_link.py",
    "tests/drivers/visa/test_hanging.py",
    "tests/service/cli/test_cli.py",
    "tests/service/routes/test_datasets.py",
    "tests/service/routes/test_experiments.py",
    "tests/service/instrument/test_bench.py",
]


def run(*command, cwd):
    done = subprocess.run([str(part) for part in command], cwd=cwd, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.fixture(scope="module")
def scripts(tmp_path_factory):
    """One environment for both installs, so that the dependencies are fetched and the kernels compiled once."""
    folder = tmp_path_factory.mktemp("venv")
    venv.create(folder)
    return Path(sysconfig.get_path("scripts", "venv", {"base": folder}))


@pytest.mark.parametrize("source", ["wheel", "git"])
def test_the_demo_runs_from_an_install(tmp_path, scripts, source):
    if source == "wheel":
        run(sys.executable, "-m", "pip", "wheel", "--no-deps", "-w", tmp_path, ROOT, cwd=tmp_path)
        (target,) = tmp_path.glob("*.whl")
    elif (ROOT / ".git").exists():
        target = f"git+{ROOT.as_uri()}"
    else:
        pytest.skip("this copy is not a git repository")
    pip = [sys.executable, "-m", "pip", "--python", scripts.parent]
    run(*pip, "uninstall", "-qy", "echodrive", cwd=tmp_path)
    assert not list(scripts.glob("echodrive*"))
    run(*pip, "install", "-q", "--no-compile", target, cwd=tmp_path)
    assert "single-shot SNR" in run(scripts / "echodrive", "demo", cwd=tmp_path)


def test_it_works_with_the_lowest_versions_that_pyproject_allows(tmp_path, monkeypatch):
    pytest.importorskip("uv")
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "kernels"))
    venv.create(tmp_path / "venv")
    scripts = Path(sysconfig.get_path("scripts", "venv", {"base": tmp_path / "venv"}))
    install = [sys.executable, "-m", "uv", "pip", "install", "--quiet", "--python", scripts / "python"]
    lowest = ["--resolution", "lowest-direct", "--only-binary", ":all:", "-r", "pyproject.toml", "--extra", "test"]
    run(*install, *lowest, cwd=ROOT)
    run(*install, "--no-deps", ROOT, cwd=tmp_path)
    assert "--data-dir" in run(scripts / "echodrive", "serve", "--help", cwd=tmp_path)
    # Together these reach every dependency: the command line, the routes, the numerics, files and VISA.
    assert " passed" in run(scripts / "python", "-m", "pytest", "-q", "-p", "no:cacheprovider", *AT_LOWEST, cwd=ROOT)
