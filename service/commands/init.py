"""`echodrive init`: a rig file to start from."""

from importlib.resources import files
from pathlib import Path

from drivers import awg_profile
from pulses import InputError

# (name, example address, sample rate, max_volts, the drive_per_volt that makes that as strong as the preset's)
_MODELS = {
    "tek-awg5014": ("a Tektronix AWG5014C", "TCPIP::<host>::INSTR", "2.5e8", "0.5", "1.3e9"),
    "tek-awg5200": ("a Tektronix AWG5200", "TCPIP::<host>::INSTR", "2.5e8", "0.25", "2.6e9"),
    "tek-awg70000": ("a Tektronix AWG70000", "TCPIP::<host>::INSTR", "1e9", "0.25", "2.6e9"),
    "keysight-m8190a": ("a Keysight M8190A", "TCPIP::<host>::hislip0::INSTR", "1e9", "0.25", "2.6e9"),
}


def rig_text(model: str) -> str:
    if model not in _MODELS:
        raise InputError("--model", f"{model!r} is not one of {', '.join(_MODELS)}", value=model)
    fields = dict(zip(("name", "resource", "rate", "volts", "drive"), _MODELS[model], strict=True))
    template = files(__package__).joinpath("rig-template.toml").read_text("utf-8")
    return template.format(model=model, most=awg_profile(model).max_range_volts, **fields)


def write_rig(path: Path, model: str) -> None:
    text = rig_text(model)
    try:
        with path.open("x", encoding="utf-8") as file:
            file.write(text)
    except OSError as error:
        raise InputError("FILE", f"cannot write {path} ({error.strerror}); name a new file", value=str(path)) from None
