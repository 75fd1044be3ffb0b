"""The fields of a rig that measured echoes can fix."""

import math
from collections.abc import Sequence
from typing import Any, Literal

from pulses.arrays import Floats
from pulses.errors import InputError
from pulses.spec.rig import Rig

RigField = Literal[
    "drive_per_volt", "kappa_per_s", "detuning_hz", "kerr_hz", "t2_s", "t1_s", "count", "coupling_hz",
    "coupling_spread", "center_hz", "width_hz",
]  # fmt: skip
_PLACES = {"drive_per_volt": ("line",), "center_hz": ("spins", "offsets"), "width_hz": ("spins", "offsets")}
_PLACES |= dict.fromkeys(("kappa_per_s", "detuning_hz", "kerr_hz"), ("resonator",))


class FreeFields:
    """The fitted fields as numbers of order one: logarithms of the positive ones, and multiples of a scale."""

    def __init__(self, rig: Rig, names: Sequence[RigField], peak_photons: float) -> None:
        linewidth = rig.resonator.kappa / math.tau
        self.names = list(names)
        self._scales = {
            "detuning_hz": linewidth,
            "center_hz": linewidth,
            "kerr_hz": linewidth / peak_photons,
            "coupling_spread": 0.5,
        }
        derived = {"drive_per_volt": rig.drive_per_volt, "kappa_per_s": rig.resonator.kappa}
        self._starts: dict[str, Any] = {}
        for name in names:
            holder: Any = rig
            for part in _PLACES.get(name, ("spins",)):
                holder = getattr(holder, part)
            self._starts[name] = derived.get(name) or getattr(holder, name, None)
            if not isinstance(self._starts[name], float):
                raise InputError(
                    "fields", f"the rig has no number for {name} to start from; give one in rig", value=name
                )

    def values(self, x: Floats) -> dict[str, float]:
        values = {
            name: float(start + step * self._scales[name] if name in self._scales else start * math.exp(step))
            for (name, start), step in zip(self._starts.items(), x, strict=False)
        }
        return {name: abs(value) if name == "coupling_spread" else value for name, value in values.items()}

    def changes(self, x: Floats) -> dict[str, Any]:
        changes: dict[str, Any] = {}
        for name, value in self.values(x).items():
            table = changes
            for part in _PLACES.get(name, ("spins",)):
                table = table.setdefault(part, {})
            table[name] = value
        return changes

    def errors(self, x: Floats, spreads: Floats) -> dict[str, float]:
        values = self.values(x)
        return {n: float(s * self._scales.get(n, values[n])) for n, s in zip(self.names, spreads, strict=False)}
