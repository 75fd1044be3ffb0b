"""`echodrive init`: a rig file to start from."""

from importlib.resources import files
from pathlib import Path

from drivers import AWG_MODELS, awg_profile
from pulses import InputError

_NAMES = {
    "tek-awg5014": "a Tektronix AWG5014C",
    "tek-awg5200": "a Tektronix AWG5200",
    "tek-awg70000": "a Tektronix AWG70000",
    "keysight-m8190a": "a Keysight M8190A",
}
_RESOURCES = {"keysight-m8190a": "TCPIP::<host>::hislip0::INSTR"}
_STRONGEST_DRIVE = 6.5e8
"""The preset's drive at its `max_volts`, in 1/s. The new file gets the same, so that it predicts the same echo."""
_PRESET_VOLTS, _WEAK_VOLTS = 0.5, 0.25
"""`max_volts` of the new file: the preset's, or half of it on a model that cannot reach that."""
_PRESET_RATE_HZ, _FAST_RATE_HZ = 2.5e8, 1e9
"""The sample rate of the new file: the preset's, or a higher one on a fast model."""
_FAST_MODEL_HZ = 5e9
"""A model that reaches this rate counts as fast."""


def rig_text(model: str) -> str:
    """The commented rig file for an AWG of this model."""
    if model not in AWG_MODELS:
        raise InputError("--model", f"{model!r} is not one of {', '.join(AWG_MODELS)}", value=model)
    profile = awg_profile(model)
    name, resource = _NAMES.get(model, model), _RESOURCES.get(model, "TCPIP::<host>::INSTR")
    rate = _PRESET_RATE_HZ if profile.max_rate_hz < _FAST_MODEL_HZ else _FAST_RATE_HZ
    volts = _PRESET_VOLTS if profile.max_range_volts >= _PRESET_VOLTS else min(_WEAK_VOLTS, profile.max_range_volts)
    numbers = {"rate": _short(rate), "volts": f"{volts:g}", "drive": _short(_STRONGEST_DRIVE / volts)}
    template = files(__package__).joinpath("rig-template.toml").read_text("utf-8")
    return template.format(model=model, name=name, resource=resource, most=profile.max_range_volts, **numbers)


def _short(number: float) -> str:
    return f"{number:.3g}".replace("e+0", "e")


def write_rig(path: Path, model: str) -> None:
    """Write the rig file for this model to `path`, which must not exist yet."""
    text = rig_text(model)
    try:
        with path.open("x", encoding="utf-8") as file:
            file.write(text)
    except OSError as error:
        raise InputError("FILE", f"cannot write {path} ({error.strerror}); name a new file", value=str(path)) from None
