"""The paper's rigs and pulses, on an ideal AWG whose limit no pulse reaches."""

from typing import Any

from pulses.program import AwgGrid
from pulses.spec.presets import preset
from pulses.spec.pulse import IdealPulse, ShapedPulse
from pulses.spec.rig import Rig
from pulses.spec.sequence import Hahn

SPREAD = 0.3
"""The paper's spread of couplings, g0 ± 30 %."""
SPREADS = (0.0, SPREAD)
TAU_S = 50e-6
WINDOW_S = 30e-6
REPETITION_RATE_HZ = 10.0
SHOTS: dict[str, Any] = {"repetition_rate_hz": REPETITION_RATE_HZ, "initial_state": "saturated"}
"""The fields of every sequence. The paper assumes that each shot leaves S_z = 0."""
GRID = AwgGrid(sample_rate_hz=2e9)

SHORT_S = 1e-6
"""The duration of every pulse in figures 5 and 7."""
EQUAL_FIELD_S = {"bump": 3.9e-6, "square": 1e-6, "g-robust": 19.5e-6}
"""The durations in figure 4, which the paper chose for an equal peak field."""

_NO_LIMITS = {
    "line": {"drive_per_volt": 1e12},
    "awg": {"model": "ideal", "sample_rate_hz": GRID.sample_rate_hz, "max_volts": 1e9},
}


def weak_rig(spread: float = 0.0, *, lifetimes: bool = False) -> Rig:
    """The sample of low cooperativity. The paper drops T1 and T2 for all but its table."""
    dropped = {} if lifetimes else {"t1_s": None, "t2_s": None}
    return preset("paper").merged({**_NO_LIMITS, "spins": {"coupling_spread": spread, **dropped}})


def strong_rig() -> Rig:
    """The sample of high cooperativity."""
    return preset("paper-strong-coupling").merged(_NO_LIMITS)


def pulse(name: str, duration_s: float, **more: Any) -> ShapedPulse | IdealPulse:
    """The pulse that the paper calls by that name. A robust one has the paper's printed coefficients."""
    if name == "ideal":
        return IdealPulse(**more)
    shape = f"paper-{name}" if name.endswith("robust") else name
    return ShapedPulse.model_validate({"shape": shape, "duration_s": duration_s, **more})


def hahn(name: str, duration_s: float) -> Hahn:
    """The paper's Hahn echo, with two pulses of that name and duration."""
    both = pulse(name, duration_s)
    return Hahn(tau_s=TAU_S, window_s=WINDOW_S, excite=both, refocus=both, **SHOTS)
