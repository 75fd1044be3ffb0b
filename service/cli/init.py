"""`echodrive init`: a rig file to start from."""

import re
from pathlib import Path

from drivers import AWG_MODELS, awg_profile
from drivers.exports import EXPORT_MODELS, exporter_of
from pulses import InputError, Rig, preset
from pulses.spec import preset_text

_RESOURCES = {"keysight-m8190a": "TCPIP::<host>::hislip0::INSTR"}
_WEAK_VOLTS = 0.25
"""`max_volts` on a model that cannot reach the preset's."""
_FAST_MODEL_HZ, _FAST_RATE_HZ = 5e9, 1e9
"""A model that reaches the first rate gets at least the second, since its shortest segments hold many samples."""
_OPENING = """\
# Put in your own numbers, then test the file with: echodrive check --rig FILE
# A setting that begins with # is optional. docs/reference/rig.md explains every field.
"""
_OPTIONAL = """\
# gate_lead_s = 200e-9
# gate_lag_s = 50e-9
# i_channel = 1
# q_channel = 2
# Left out, each of these stays as it is on the instrument:
# trigger = "internal"     # at the sequence's repetition rate; or "external"
# trigger_level_volts = 1.0
# trigger_slope = "rising"
# marker_high_volts = 1.0
# marker_low_volts = 0.0
"""


def rig_text(model: str | None = None, name: str = "paper") -> str:
    """The preset's commented rig file, for an AWG of this model or for the preset's own.

    Where the model cannot reach the preset's level, the line's scale is raised to give the same strongest drive.
    """
    rig, text = preset(name), preset_text(name)
    model = model or rig.awg.model
    if model in EXPORT_MODELS:
        return _OPENING + _for_export(text, rig, model)
    if model not in AWG_MODELS:
        raise InputError("--model", f"{model!r} is not one of {', '.join(AWG_MODELS + EXPORT_MODELS)}", value=model)
    profile, volts = awg_profile(model), rig.awg.max_volts
    slowest_hz = _FAST_RATE_HZ if profile.max_rate_hz >= _FAST_MODEL_HZ else profile.min_rate_hz
    rate_hz = min(max(rig.awg.sample_rate_hz, slowest_hz), profile.max_rate_hz)
    if volts > profile.max_range_volts:
        volts = min(_WEAK_VOLTS, profile.max_range_volts)
        text = _set(text, "drive_per_volt", rig.drive_per_volt * rig.awg.max_volts / volts)
        text = _set(text, "power_at_volts", (rig.line.power_at_volts or 0) * volts / rig.awg.max_volts)
    resource = _RESOURCES.get(model, "TCPIP::<host>::INSTR")
    limit = f"the most that the mixer and amplifier may get; this AWG reaches {profile.max_range_volts} V"
    text = re.sub(r"(?m)^model = .*", f'model = "{model}"\nresource = "simulated"     # or "{resource}"', text)
    text = re.sub(r"(?m)^max_volts = .*", f"max_volts = {volts:<14g} # {limit}", _set(text, "sample_rate_hz", rate_hz))
    optional = [line for line in _OPTIONAL.splitlines(keepends=True) if f"\n{line.split()[1]} = " not in text]
    return _OPENING + text + "".join(optional)


def _for_export(text: str, rig: Rig, model: str) -> str:
    """A system for export has no address. One that has no volts of its own gets `max_volts` as its full scale."""
    exporter = exporter_of(model)
    lowest_hz, highest_hz = exporter.rates_hz
    text = _set(text, "sample_rate_hz", min(max(rig.awg.sample_rate_hz, lowest_hz), highest_hz))
    text = re.sub(r"(?m)^model = .*", f'model = "{model}"  # for export only: see docs/how-to/export-files.md', text)
    facts = "".join(f"# {name} = {value}  # {meaning}\n" for name, value, meaning in exporter.facts())
    facts = re.sub(r"# full_scale_volts = \S+", f"full_scale_volts = {rig.awg.max_volts}", facts)
    return f"{text}\n[awg.profile]\n{facts}"


def _set(text: str, field: str, number: float) -> str:
    return re.sub(rf"(?m)^{field} = \S+", f"{field} = {number:.3g}".replace("e+0", "e"), text)


def write_rig(path: Path, model: str | None = None, name: str = "paper") -> None:
    """Write the file that `rig_text` gives to `path`, which must not exist yet."""
    text = rig_text(model, name)
    try:
        with path.open("x", encoding="utf-8") as file:
            file.write(text)
    except OSError as error:
        raise InputError("FILE", f"cannot write {path} ({error.strerror}); name a new file", value=str(path)) from None
