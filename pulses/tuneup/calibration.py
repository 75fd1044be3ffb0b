"""From the fit to a rig: which fields the records determine, and which they cannot tell apart."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from pulses import model
from pulses.arrays import Floats
from pulses.tuneup.memory import Memory
from pulses.tuneup.state import Inseparable
from pulses.tuneup.unknowns import PATHS, X, along

_GIVEN_UP_FIRST = (
    X.COUPLING, X.WIDTH, X.CENTRE, X.FRACTION, X.GAIN, X.SPREAD, X.T1, X.T2, X.DELAY, X.COUNT, X.DRIVE, X.DETUNING,
    X.KAPPA,
)  # fmt: skip
"""Of fields that the records cannot tell apart, the earlier keeps its stated value, since a lab knows it better."""
_DETERMINED = 0.35
"""A field is determined if its error is under this share of its doubt before any record, and of 1."""
_CONTRADICTED = 3.0
"""Standard deviations. A field that is further from its stated value is changed, however rough the new one is."""
_TIED = 0.7
"""The correlation from which two fields are named as inseparable."""
_ALWAYS_TIED = {
    X.COUNT: (("spins.polarization",), "An echo shows only the number of spins times their polarisation."),
}


@dataclass(frozen=True, eq=False)
class Calibration:
    """The rig that the records give, where every field that they do not determine keeps its stated value."""

    x: Floats
    covariance: Floats
    values: dict[str, float]
    errors: dict[str, float]
    changes: dict[str, Any]
    inseparable: tuple[Inseparable, ...]

    def doubt(self, direction: Floats) -> float:
        """One standard deviation of `direction @ x`."""
        return math.sqrt(max(float(direction @ self.covariance @ direction), 0.0))


def calibration_of(memory: Memory) -> Calibration:
    """Hold each undetermined field at its stated value in turn, and let the others follow."""
    unknowns, x, covariance = memory.unknowns, np.array(memory.x), np.array(memory.covariance)
    stated_noise = model.noise_density(unknowns.base.receiver.added_noise_photons)
    stated = along(GAIN=math.log(memory.noise / stated_noise) / 2)
    measured, tied = [], {}
    for place in _GIVEN_UP_FIRST:
        errors = np.sqrt(np.abs(np.diag(covariance))) + 1e-300
        rough = errors[place] > _DETERMINED * min(unknowns.doubts[place], 10.0 if place == X.DELAY else 1.0)
        if place in unknowns.tabled or (rough and abs(x[place] - stated[place]) < _CONTRADICTED * errors[place]):
            tied[place] = [
                other for other in X if abs(covariance[place, other]) > _TIED * errors[place] * errors[other]
            ]
            follows = covariance[place] / covariance[place, place]
            x, covariance = x + follows * (stated[place] - x[place]), covariance - np.outer(follows, covariance[place])
        else:
            measured.append(place)
    measured.sort()
    values = unknowns.field_values(x, measured, memory.noise)
    spreads = np.sqrt(np.abs(np.diag(covariance)))
    sizes = spreads * unknowns.slopes(x)
    sizes[X.GAIN] = memory.noise / math.exp(2 * x[X.GAIN]) / 2 * math.hypot(2 * spreads[X.GAIN], memory.noise_error)
    if X.COUNT in measured:  # a new frequency changes the polarisation that a temperature gives
        moved = unknowns.stated.merged(unknowns.changes(values)).spins.polarization
        values[PATHS[X.COUNT]] *= unknowns.base.spins.polarization / (moved or 1)
    groups = [
        Inseparable(
            fields=(*(PATHS[other] for other in measured if other in others), PATHS[place]),
            why=f"The records fix only a combination of these, so {PATHS[place]} keeps its stated value.",
        )
        for place, others in tied.items()
        if set(others) & set(measured)
    ]
    groups += [
        Inseparable(fields=(PATHS[p], *more), why=why) for p, (more, why) in _ALWAYS_TIED.items() if p in measured
    ]
    errors_by_path = {PATHS[place]: float(sizes[place]) for place in measured}
    return Calibration(x, covariance, values, errors_by_path, unknowns.changes(values), tuple(groups))
