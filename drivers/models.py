"""The table of AWG models by name. This is the only place where a driver and its emulator meet."""

from collections.abc import Callable, Mapping
from typing import get_args

from drivers import awg, emulators
from drivers.contract import Awg, AwgProfile, AwgSettings, Emulator, TriggerSource, overridden, settings_problem
from drivers.exports import EXPORT_MODELS, exporter_of

SIMULATED = "simulated"

_Model = tuple[type[awg.ScpiAwg], Callable[[AwgProfile, int], emulators.ScpiEmulator]]

_MODELS: dict[str, _Model] = {
    "tek-awg5014": (awg.TekAwg5014, emulators.TekAwg5014Emulator),
    "tek-awg5200": (awg.TekAwg5200, emulators.TekAwg5200Emulator),
    "tek-awg70000": (awg.TekAwg70000, emulators.TekAwg70000Emulator),
    "keysight-m8190a": (awg.KeysightM8190a, emulators.KeysightM8190aEmulator),
}

AWG_MODELS: tuple[str, ...] = tuple(_MODELS)
"""The models that have a driver and an emulator."""


def awg_profile(model: str, overrides: Mapping[str, object] | None = None) -> AwgProfile:
    """The facts of ``model``, with ``overrides`` in place of the defaults.

    Args:
        model: One of ``AWG_MODELS``.
        overrides: Values by the name of a field of ``AwgProfile``.

    Raises:
        ValueError: The model is unknown, or a fact is unknown or impossible.

    >>> awg_profile("tek-awg5014", {"memory_samples": 32_400_000}).memory_samples
    32400000
    """
    return overridden(_lookup(model)[0].default_profile, overrides, model)


def check_settings(model: str, profile: AwgProfile, settings: AwgSettings) -> None:
    """Check that a ``model`` with this ``profile`` can take ``settings``. No instrument is touched.

    Raises:
        ValueError: It cannot. The message begins with the setting's name.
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

    Args:
        model: One of ``AWG_MODELS``.
        resource: A VISA address, or ``"simulated"`` to start an emulator that closes with the driver.
        profile: The model's limits, from ``awg_profile``. None takes the defaults.
        trigger: ``"internal"`` or ``"external"``, selected at each upload. None leaves the source as it is.
        settings: The channels and levels to set at each upload.

    Raises:
        ValueError: The model or the trigger is unknown, or the model cannot take the settings.
    """
    driver, make_emulator = _lookup(model)
    if trigger is not None and trigger not in get_args(TriggerSource):
        raise ValueError(f"{model}: unknown trigger {trigger!r}. Known: {', '.join(get_args(TriggerSource))}")
    profile = profile or driver.default_profile
    settings = settings or AwgSettings()
    check_settings(model, profile, settings)
    device, emulator = f"{model} at {resource}", None
    if resource == SIMULATED:
        emulator = make_emulator(profile, 0)
        emulator.iq_channels = (settings.i_channel, settings.q_channel)
        device, resource = f"simulated {model}", emulator.resource
    return driver(device, resource, profile=profile, trigger=trigger, settings=settings, emulator=emulator)


def start_emulator(model: str, *, port: int = 0, profile: AwgProfile | None = None) -> Emulator:
    """Serve an emulated ``model`` on a raw socket at 127.0.0.1, until the emulator is closed.

    Args:
        model: One of ``AWG_MODELS``.
        port: The TCP port. 0 takes a free one.
        profile: The limits of the emulated instrument. None takes the model's defaults.

    Raises:
        ValueError: The model is unknown, or the port is impossible.
        OSError: The port is in use.
    """
    driver, make_emulator = _lookup(model)
    if not 0 <= port <= 65535:
        raise ValueError(f"{model}: port {port} is outside 0 to 65535")
    return make_emulator(profile or driver.default_profile, port)


def _lookup(model: str) -> _Model:
    if model in EXPORT_MODELS:
        raise ValueError(exporter_of(model).not_driven)
    if model not in _MODELS:
        raise ValueError(f"unknown AWG model {model!r}. Known models: {', '.join(AWG_MODELS)}")
    return _MODELS[model]
