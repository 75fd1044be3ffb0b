"""The files in deploy/ agree with the package and with each other."""

import json
import re
import shlex
import tomllib
from pathlib import Path, PurePosixPath

import pytest
import typer
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

from service.cli.commands import app
from service.routes import system

ROOT = Path(__file__).parents[1]


def lines_of(name):
    """Without comments and blank lines, and with continued lines joined."""
    lines = (ROOT / name).read_text("utf-8").replace("\\\n", " ").splitlines()
    return [line.strip() for line in lines if line.strip() and not line.strip().startswith("#")]


def after(start, lines):
    return [line.removeprefix(start).strip() for line in lines if line.startswith(start)]


def serve_options(words):
    """As the real command parses them, so an unknown flag raises."""
    assert PurePosixPath(words[0]).name in PYPROJECT["project"]["scripts"]
    assert words[1] == "serve"
    return typer.main.get_command(app).commands["serve"].make_context("serve", words[2:]).params


PYPROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))
PINS = lines_of("deploy/constraints.txt")
UNIT = lines_of("deploy/echodrive.service")
DOCKERFILE = lines_of("deploy/Dockerfile")
COMPOSE = lines_of("deploy/compose.yaml")
MANUAL = (ROOT / "docs/how-to/deploy.md").read_text("utf-8")


@pytest.fixture
def container():
    (entry,), (command,) = after("ENTRYPOINT", DOCKERFILE), after("CMD", DOCKERFILE)
    return serve_options(json.loads(entry) + json.loads(command))


@pytest.mark.parametrize("dependency", PYPROJECT["project"]["dependencies"])
def test_a_dependency_is_pinned_within_its_bounds(dependency):
    wanted, pinned = Requirement(dependency), dict(pin.split("==") for pin in PINS)
    name = canonicalize_name(wanted.name)
    assert name in pinned, "run: sh deploy/pin.sh"
    assert pinned[name] in wanted.specifier, "run: sh deploy/pin.sh"


def test_pins_are_one_bare_version_each_so_that_any_pc_downloads_them_all():
    assert [pin for pin in PINS if not re.fullmatch(r"[a-z0-9-]+==[\w.]+", pin)] == []
    assert len({pin.split("==")[0] for pin in PINS}) == len(PINS)


def test_the_unit_serves_on_loopback_and_writes_only_where_it_may():
    (command,) = after("ExecStart=", UNIT)
    options = serve_options(shlex.split(command))
    (state,), (cache,) = after("StateDirectory=", UNIT), after("CacheDirectory=", UNIT)
    (numba,) = after("Environment=NUMBA_CACHE_DIR=", UNIT)
    assert options["host"] == "127.0.0.1"
    assert Path(options["data_dir"]) == Path("/var/lib", state)
    assert numba.startswith(f"/var/cache/{cache}/")
    assert after("User=", UNIT) == ["echodrive"]
    assert options["rig"] in MANUAL


def test_the_image_is_given_every_file_that_the_package_is_built_from():
    project, given = PYPROJECT["project"], after("!", lines_of(".dockerignore"))
    packages = PYPROJECT["tool"]["hatch"]["build"]["targets"]["wheel"]["packages"]
    copied = [copy.split()[0] for copy in after("COPY", DOCKERFILE) if not copy.startswith((". ", "--from"))]
    assert {"pyproject.toml", project["readme"], *project["license-files"], *packages, *copied} == set(given)
    assert [name for name in given if not (ROOT / name).exists()] == []


def test_the_container_is_unprivileged_and_checks_a_route_that_exists(container):
    (check,), (volume,) = after("HEALTHCHECK", DOCKERFILE), after("VOLUME", DOCKERFILE)
    port, route = re.search(r"http://127\.0\.0\.1:(\d+)([\w/]+)", check).groups()
    assert int(port) == container["port"]
    assert route in [known.path for known in system.router.routes]
    assert Path(container["data_dir"]) == Path(volume)
    assert f"NUMBA_CACHE_DIR={volume}/" in " ".join(after("ENV", DOCKERFILE))
    assert after("USER", DOCKERFILE) == ["10001:10001"]


def test_compose_provides_what_the_container_expects(container):
    (context,), (dockerfile,) = after("context:", COMPOSE), after("dockerfile:", COMPOSE)
    key = Path(container["api_key_file"])
    assert (ROOT / "deploy" / context / dockerfile).is_file()
    assert after("target:", COMPOSE) == [container["rig"]]
    assert f"- data:{Path(container['data_dir']).as_posix()}" in COMPOSE
    assert key.parent == Path("/run/secrets")
    assert {f"- {key.name}", f"{key.name}:"} <= set(COMPOSE)
    assert f'- "${{ECHODRIVE_ADDRESS:-127.0.0.1}}:8000:{container["port"]}"' in COMPOSE
    for made_by_the_user in after("source: ./", COMPOSE) + after("file: ./", COMPOSE):
        assert f"deploy/{made_by_the_user}" in MANUAL


def test_the_manual_serves_with_flags_that_exist():
    commands = re.findall(r"echodrive(?:\.exe)? (serve [^`\n]*)", MANUAL.replace("\\\n", " "))
    assert commands
    for command in commands:
        assert serve_options(["echodrive", *command.split()])["rig"]
