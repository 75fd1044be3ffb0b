"""Rigs to start from: the paper's spectrometer and five of other kinds. Each is a commented rig file in this folder."""

import tomllib
from functools import cache
from importlib.resources import files

from pulses.errors import InputError
from pulses.spec.rig import Rig

PRESETS = ("paper", "paper-strong-coupling", "x-band", "q-band", "dielectric", "nv", "donors")
"""The names that `preset` takes."""


def preset_text(name: str) -> str:
    """The preset's rig file. Raises `InputError` if there is none of that name."""
    if name not in PRESETS:
        raise InputError("rig", f"no preset is called {name!r}; use one of {', '.join(PRESETS)}", value=name)
    return files(__package__).joinpath(f"{name}.toml").read_text("utf-8")


@cache
def preset(name: str) -> Rig:
    """The rig of that name; `PRESETS` lists them."""
    return Rig.model_validate(tomllib.loads(preset_text(name)))
