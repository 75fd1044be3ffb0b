"""The table of AWG models, and the functions that look one up by name."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import get_args

from pydantic import ValidationError

from drivers.awg import keysight_m8190a, tek_awg5014, tek_awg5200, tek_awg70000
from drivers.awg.base import Awg, TriggerSource
from drivers.awg.scpi_awg import ScpiAwg
from drivers.emulators.base import Emulator
from drivers.emulators.keysight_m8190a import KeysightM8190aEmulator
from drivers.emulators.server import ScpiEmulator
from drivers.emulators.tek_awg5014 import TekAwg5014Emulator
from drivers.emulators.tek_awg5200 import TekAwg5200Emulator
from drivers.emulators.tek_awg70000 import TekAwg70000Emulator
from drivers.profile import AwgProfile
from drivers.settings import AwgSettings, settings_problem

SIMULATED = "simulated"


@dataclass(frozen=True)
class _Model:
    profile: AwgProfile
    driver: type[ScpiAwg]
    emulator: Callable[[AwgProfile, int], ScpiEmulator]


_MODELS = {
    "tek-awg5014": _Model(tek_awg5014.PROFILE, tek_awg5014.TekAwg5014, TekAwg5014Emulator),
    "tek-awg5200": _Model(tek_awg5200.PROFILE, tek_awg5200.TekAwg5200, TekAwg5200Emulator),
    "tek-awg70000": _Model(tek_awg70000.PROFILE, tek_awg70000.TekAwg70000, TekAwg70000Emulator),
    "keysight-m8190a": _Model(keysight_m8190a.PROFILE, keysight_m8190a.KeysightM8190a, KeysightM8190aEmulator),
}

AWG_MODELS: tuple[str, ...] = tuple(_MODELS)


def awg_profile(model: str, overrides: Mapping[str, object] | None = None) -> AwgProfile:
    """The facts of ``model``, with ``overrides`` in place of the defaults.

    Raises ValueError for an unknown model and for an unknown or impossible fact.

    >>> awg_profile("tek-awg5014", {"memory_samples": 32_400_000}).memory_samples
    32400000
    """
    facts = _lookup(model).profile.model_dump()
    try:
        return AwgProfile.model_validate({**facts, **(overrides or {})})
    except ValidationError as error:
        problems = []
        for detail in error.errors():
            if not detail["loc"]:
                problems.append(detail["msg"].removeprefix("Value error, "))
            elif detail["type"] == "extra_forbidden":
                problems.append(f"unknown fact {detail['loc'][0]!r}")
            else:
                problems.append(f"{detail['loc'][0]} = {detail['input']!r}: {detail['msg']}")
        raise ValueError(f"{model}: {'; '.join(problems)}. Known facts: {', '.join(facts)}") from None


def check_settings(model: str, profile: AwgProfile, settings: AwgSettings) -> None:
    """Raise ValueError, whose message begins with the setting's name, if ``model`` cannot take ``settings``.

    No instrument is touched.
    """
    _lookup(model)
    if problem := settings_problem(settings, profile):
        raise ValueError(f"{problem} on the {model}")


def open_awg(
    model: str,
    resource: str,
    *,
    profile: AwgProfile | None = None,
    trigger: TriggerSource | None = None,
    settings: AwgSettings | None = None,
) -> Awg:
    """A driver for the AWG at a VISA ``resource``. It connects at first use.

    The resource ``"simulated"`` starts an emulator, which closes with the driver. ``trigger`` selects
    the trigger source at each upload; None leaves it as it is. ``settings`` are applied at each upload too.
    """
    entry = _lookup(model)
    if trigger is not None and trigger not in get_args(TriggerSource):
        raise ValueError(f"{model}: unknown trigger {trigger!r}. Known: {', '.join(get_args(TriggerSource))}")
    profile = profile or entry.profile
    settings = settings or AwgSettings()
    check_settings(model, profile, settings)
    if resource != SIMULATED:
        return entry.driver(f"{model} at {resource}", resource, profile, trigger, settings, None)
    emulator = entry.emulator(profile, 0)
    emulator.iq_channels = (settings.i_channel, settings.q_channel)
    return entry.driver(f"simulated {model}", emulator.resource, profile, trigger, settings, emulator)


def start_emulator(model: str, *, port: int = 0, profile: AwgProfile | None = None) -> Emulator:
    """Serve an emulated ``model`` on 127.0.0.1. Port 0 takes a free one; a port in use raises OSError."""
    entry = _lookup(model)
    if not 0 <= port <= 65535:
        raise ValueError(f"{model}: port {port} is outside 0 to 65535")
    return entry.emulator(profile or entry.profile, port)


def _lookup(model: str) -> _Model:
    if model not in _MODELS:
        raise ValueError(f"unknown AWG model {model!r}. Known models: {', '.join(AWG_MODELS)}")
    return _MODELS[model]
