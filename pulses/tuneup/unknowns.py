"""What a tune-up fits, as a vector x of numbers of order one, and the rig that each x stands for."""

import math
from collections.abc import Iterable
from enum import IntEnum
from typing import Any

import numpy as np

from pulses.analysis.changes import changes_for
from pulses.arrays import Floats
from pulses.solver import nominal_purcell_rate
from pulses.spec.rig import Rig
from pulses.spec.spins import CouplingTable, LineShape


class X(IntEnum):
    """The places in x. At 0, each is as the rig states it. `GAIN` is the logarithm of the record's unit."""

    KAPPA, DETUNING, FRACTION, DRIVE, COUPLING, COUNT, T1, T2, CENTRE, WIDTH, SPREAD, GAIN, DELAY = range(13)


PATHS = {
    X.KAPPA: "resonator.kappa_per_s",
    X.DETUNING: "resonator.detuning_hz",
    X.FRACTION: "resonator.coupling_fraction",
    X.DRIVE: "line.drive_per_volt",
    X.COUPLING: "spins.coupling_hz",
    X.COUNT: "spins.count",
    X.T1: "spins.t1_s",
    X.T2: "spins.t2_s",
    X.CENTRE: "spins.offsets.center_hz",
    X.WIDTH: "spins.offsets.width_hz",
    X.SPREAD: "spins.coupling_spread",
    X.GAIN: "receiver.added_noise_photons",
    X.DELAY: "receiver.delay_s",
}
"""The field behind each place. The noise is measured in the record's unit, so the gain turns it into photons."""
FAR_OFF = 2.0
"""The factor by which κ and the drive's scale may be wrong, and the linewidths by which the detuning may be."""
FEWER_SPINS = 10.0
"""The factor by which the count may be wrong."""
_DOUBTS = {
    X.KAPPA: 0.5, X.DETUNING: 1.5, X.FRACTION: 0.3, X.DRIVE: 0.5, X.COUPLING: 0.3, X.COUNT: 1.5, X.T1: 1.0, X.T2: 1.2,
    X.CENTRE: 1.5, X.WIDTH: 0.5, X.SPREAD: 0.1, X.GAIN: 0.25, X.DELAY: 10.0,
}  # fmt: skip
"""One standard deviation before any record: of a logarithm, of a frequency in linewidths, of the spread itself, and
of the delay in 1/κ. That of the gain stands for a noise that is known to 2 dB."""
_UNSTATED, _ENDLESS = 3.0, 300.0
"""The doubt of a logarithm that the rig does not state; and, in Purcell times, where such a lifetime starts."""
_FIXED = 1e-6
"""The doubt of what a table of the rig settles."""


def along(**steps: float) -> Floats:
    """A vector like x with these entries, such as `along(DRIVE=1, COUPLING=1)`."""
    vector = np.zeros(len(X))
    vector[[X[name] for name in steps]] = list(steps.values())
    return vector


NUTATION = along(DRIVE=1, COUPLING=1)
"""`NUTATION @ x` is the logarithm of the angle that a volt turns a spin by, against the stated one."""

STRONGER_COUPLING = along(COUPLING=1, DRIVE=-1, COUNT=-2, GAIN=1)
"""A move along this changes nothing in any record but the Purcell rate and the Kerr shift."""


class Unknowns:
    """The rig as stated, with how far each field may be from that."""

    def __init__(self, stated: Rig) -> None:
        self.stated, self.base = stated, stated.in_base_units()
        spins, kappa = self.base.spins, self.base.resonator.kappa
        endless_s, line = _ENDLESS / nominal_purcell_rate(self.base), spins.offsets
        has_width, spread = isinstance(line, LineShape), spins.coupling_spread
        self._starts = np.array([
            kappa, stated.resonator.detuning_hz, stated.resonator.coupling_fraction, stated.drive_per_volt,
            spins.coupling_hz, spins.count, spins.t1_s or endless_s, spins.t2_s or 2 * (spins.t1_s or endless_s),
            line.center_hz, line.width_hz if isinstance(line, LineShape) else 1.0,
            0.0 if isinstance(spread, CouplingTable) else spread, 1.0, stated.receiver.delay_s,
        ])  # fmt: skip
        self._steps = along(DETUNING=kappa / math.tau, CENTRE=kappa / math.tau, SPREAD=1, DELAY=1 / kappa)
        self.doubts = np.array([_DOUBTS[place] for place in X])
        """One standard deviation of each entry of x, before any record."""
        unstated = {X.T1: not spins.t1_s, X.T2: not spins.t2_s, X.GAIN: stated.assumes_noise}
        self.doubts[[place for place, applies in unstated.items() if applies]] = _UNSTATED
        self.doubts[X.CENTRE] = max(self.doubts[X.CENTRE], 0.2 * self._starts[X.WIDTH] / self._steps[X.CENTRE])
        self.endless = [place for place in (X.T1, X.T2) if unstated[place]]
        """The lifetimes that the rig leaves out. Any that is longer than their start is as good as stated."""
        tabled = {X.WIDTH: not has_width, X.SPREAD: isinstance(spread, CouplingTable)}
        self.tabled = [place for place, applies in tabled.items() if applies]
        """What the rig gives as a table, which is taken as it is."""
        self.doubts[self.tabled] = _FIXED

    def values(self, x: Floats) -> Floats:
        """Each field in its own unit. In the place of the noise is the gain."""
        linear = self._steps != 0
        values = np.where(linear, self._starts + self._steps * x, self._starts * np.exp(np.where(linear, 0, x)))
        values[X.SPREAD] = min(abs(values[X.SPREAD]), 1.0)
        return np.asarray(values, float)

    def slopes(self, x: Floats) -> Floats:
        """The change of each value for a unit change of its entry."""
        return np.where(self._steps != 0, self._steps, self.values(x))

    def place_of(self, place: X, value: float) -> float:
        """The entry of x that gives a field this value."""
        start, step = self._starts[place], self._steps[place]
        return float((value - start) / step if step else math.log(value / start))

    def highest(self, noise: float) -> dict[X, float]:
        """The largest entries that a rig can have: all the loss by the ports, and no added noise in that density."""
        share = 1 - (self.base.resonator.input_fraction or 0)
        return {X.FRACTION: self.place_of(X.FRACTION, share), X.GAIN: math.log(noise) / 2}

    def rig_at(self, x: Floats) -> Rig:
        """The rig in base units. It is not validated, so that a fit may cross a bound such as a share of 1."""
        base, value = self.base, self.values(x).tolist()
        line = {"center_hz": value[X.CENTRE]} | ({} if X.WIDTH in self.tabled else {"width_hz": value[X.WIDTH]})
        spread = base.spins.coupling_spread
        if isinstance(spread, CouplingTable):
            couplings_hz = tuple(math.exp(x[X.COUPLING]) * one for one in spread.couplings_hz)
            spread = spread.model_copy(update={"couplings_hz": couplings_hz})
        tables: dict[str, dict[str, Any]] = {
            "resonator": {
                "kappa_per_s": value[X.KAPPA],
                "detuning_hz": value[X.DETUNING],
                "coupling_fraction": value[X.FRACTION],
            },
            "line": {"drive_per_volt": value[X.DRIVE]},
            "spins": {
                "coupling_hz": value[X.COUPLING],
                "count": value[X.COUNT],
                "t1_s": value[X.T1],
                "t2_s": value[X.T2],
                "offsets": base.spins.offsets.model_copy(update=line),
                "coupling_spread": spread if X.SPREAD in self.tabled else value[X.SPREAD],
            },
            "receiver": {"delay_s": value[X.DELAY], "gain": value[X.GAIN]},
        }
        return base.model_copy(update={name: getattr(base, name).model_copy(update=t) for name, t in tables.items()})

    def field_values(self, x: Floats, places: Iterable[X], noise: float) -> dict[str, float]:
        """The fields at these places by their paths, within a rig's bounds. `noise` is the density of one shot."""
        values, spins, places = self.values(x), self.base.spins, list(places)
        values[X.GAIN] = max((noise / values[X.GAIN] ** 2 - 1) / 2, 0.0)
        values[X.FRACTION] = min(values[X.FRACTION], 1 - (self.base.resonator.input_fraction or 0))
        if X.T1 in places or spins.t1_s:
            if X.T2 in places:
                values[X.T2] = min(values[X.T2], 2 * values[X.T1])
            values[X.T1] = max(values[X.T1], (spins.t2_train_s or 0) / 2, (X.T2 not in places) * (spins.t2_s or 0) / 2)
        return {PATHS[place]: float(values[place]) for place in places}

    def changes(self, values: dict[str, float]) -> dict[str, Any]:
        """Changes to the stated rig that give it these values, and leave its other quantities as they are."""
        stated, spins = self.stated, self.base.spins
        held = {PATHS[X.DRIVE]: stated.drive_per_volt} if stated.line.power_at_volts else {}
        if stated.spins.nutation or stated.spins.conversion_mt_per_root_w:  # it would follow a new κ
            held[PATHS[X.COUPLING]] = spins.coupling_hz
        return changes_for(stated, held | values)
