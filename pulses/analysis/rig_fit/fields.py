"""The fields of a rig that measured echoes can fix."""

import math
from collections.abc import Sequence
from operator import attrgetter
from typing import Any, Literal, get_args

from pulses.analysis.changes import changes_for
from pulses.arrays import Floats
from pulses.errors import InputError
from pulses.spec.rig import Rig

RigField = Literal[
    "drive_per_volt", "kappa_per_s", "detuning_hz", "kerr_hz", "t2_s", "t2_train_s", "t1_s", "count", "coupling_hz",
    "coupling_spread", "center_hz", "width_hz",
]  # fmt: skip
_TABLES = dict.fromkeys(get_args(RigField), "spins") | {"drive_per_volt": "line"}
_TABLES |= dict.fromkeys(("kappa_per_s", "detuning_hz", "kerr_hz"), "resonator")
_TABLES |= dict.fromkeys(("center_hz", "width_hz"), "spins.offsets")


class FreeFields:
    """The fitted fields as numbers x of order one: logarithms of the positive ones, and multiples of a scale.

    Args:
        rig: Where the fit starts, at x = 0.
        names: The fields, in the order of x.
        peak_photons: Of the strongest pulse. It sets the scale of the Kerr shift.
    """

    def __init__(self, rig: Rig, names: Sequence[RigField], peak_photons: float) -> None:
        linewidth, base = rig.resonator.kappa / math.tau, rig.in_base_units()
        self._rig, self.names = rig, list(names)
        self._scales = {
            "detuning_hz": linewidth,
            "center_hz": linewidth,
            "kerr_hz": linewidth / peak_photons,
            "coupling_spread": 0.5,
        }
        self._starts: dict[str, Any] = {name: getattr(attrgetter(_TABLES[name])(base), name, None) for name in names}
        for name, start in self._starts.items():
            if not isinstance(start, float):
                message = f"the rig has no number for {name} to start from; give one in rig"
                raise InputError("fields", message, value=name)

    def values(self, x: Floats) -> dict[str, float]:
        """Each field in its own unit."""
        values = {
            name: float(start + step * self._scales[name] if name in self._scales else start * math.exp(step))
            for (name, start), step in zip(self._starts.items(), x, strict=False)
        }
        return {name: abs(value) if name == "coupling_spread" else value for name, value in values.items()}

    def changes(self, x: Floats) -> dict[str, Any]:
        """The same, for `Rig.merged`."""
        return changes_for(self._rig, {f"{_TABLES[name]}.{name}": value for name, value in self.values(x).items()})

    def errors(self, x: Floats, spreads: Floats) -> dict[str, float]:
        """Each field's error in its own unit, from the standard deviations of x."""
        values = self.values(x)
        return {n: float(s * self._scales.get(n, values[n])) for n, s in zip(self.names, spreads, strict=False)}
