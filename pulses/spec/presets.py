"""Rigs with the numbers of Ansel, Probst, Bertet, Glaser and Sugny (2018)."""

from pulses.errors import InputError
from pulses.spec.rig import Rig

_PAPER = Rig.model_validate(
    {
        # The paper gives no frequency, drive scale or AWG: those are typical values.
        "resonator": {"frequency_hz": 7.3e9, "kappa_per_s": 9.8e5},
        "spins": {
            "count": 13500,
            "offsets": {"shape": "uniform", "width_hz": 3.8e6},
            "coupling_hz": 424.0,
            "coupling_spread": 0.3,
            "t1_s": 3.0,
            "t2_s": 1.7e-3,
        },
        "line": {"drive_per_volt": 1.3e9},
        "awg": {"model": "tek-awg5014", "sample_rate_hz": 2.5e8, "max_volts": 0.5},
    }
)

_PRESETS = {
    "paper": _PAPER,
    # This count gives the paper's 2916 effective spins at a repetition rate of 1 kHz.
    "paper-strong-coupling": _PAPER.merged(
        {"spins": {"count": 27490, "coupling_hz": 4240.0, "coupling_spread": 0.0, "t1_s": None, "t2_s": None}}
    ),
}

PRESETS = tuple(_PRESETS)


def preset(name: str) -> Rig:
    """The rig of that name; `PRESETS` lists them."""
    if name not in _PRESETS:
        raise InputError("rig", f"no preset is called {name!r}; use one of {', '.join(PRESETS)}", value=name)
    return _PRESETS[name]
