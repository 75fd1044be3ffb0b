"""The command line, in a process of its own."""

import os
import re
import subprocess
import sys

import httpx
import pytest
from typer.testing import CliRunner

from service.cli.commands import app
from tests.service.support import launched

COMMAND = [sys.executable, "-m", "service"]


def run(folder, *arguments):
    environment = {**os.environ, "XDG_DATA_HOME": str(folder), "PYTHONIOENCODING": "ascii"}
    return subprocess.run(
        [*COMMAND, *arguments], cwd=folder, env=environment, capture_output=True, text=True, timeout=600
    )


@pytest.mark.long
def test_the_demo_shows_that_the_bump_wins_and_leaves_nothing_behind(tmp_path):
    done = run(tmp_path, "demo")
    assert done.returncode == 0, done.stderr
    square, bump = map(float, re.search(r"single-shot SNR +(\S+) +(\S+)", done.stdout).groups())
    assert 4 < square < bump < 6
    assert done.stdout.count("/upload -> 200") == 2
    assert not list(tmp_path.iterdir())


@pytest.mark.long
def test_serve_answers_with_the_rig_that_it_was_given(tmp_path):
    with launched(tmp_path, "--rig", "paper-strong-coupling") as (_, address):
        assert httpx.get(f"{address}/v1/rig", trust_env=False).json()["spins"]["coupling_hz"] == 4240


@pytest.mark.long
def test_serve_refuses_a_broken_rig_file_in_one_line(tmp_path):
    (tmp_path / "rig.toml").write_text("[resonator\n")
    done = run(tmp_path, "serve", "--rig", "rig.toml")
    assert done.returncode == 2
    assert re.fullmatch(r"Error: rig: rig\.toml is not valid TOML.*line 1.*\n", done.stderr)


@pytest.mark.parametrize("command", [[], *([command.callback.__name__] for command in app.registered_commands)])
def test_every_command_prints_its_help(command):
    answer = CliRunner().invoke(app, [*command, "--help"])
    assert answer.exit_code == 0
    assert "Usage" in answer.output
