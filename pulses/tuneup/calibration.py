"""From the fit to a rig: which fields the records determine, and which they cannot tell apart."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from pulses.arrays import Floats
from pulses.tuneup.memory import Memory
from pulses.tuneup.state import Inseparable
from pulses.tuneup.unknowns import PATHS, Unknowns, X, along

_GIVEN_UP_FIRST = (
    X.COUPLING, X.WIDTH, X.CENTRE, X.FRACTION, X.GAIN, X.SPREAD, X.T1, X.T2, X.DELAY, X.COUNT, X.DRIVE, X.DETUNING,
    X.KAPPA,
)  # fmt: skip
"""Of fields that the records cannot tell apart, the earlier keeps its stated value, since a lab knows it better."""
_DETERMINED = 0.35
"""A field is determined if its error is under this share of its doubt before any record, and of 1."""
_CONTRADICTED = 3.0
"""Standard deviations. A field that is further from its stated value is changed, however rough the new one is."""
_TIED = 0.1
"""A field that keeps its stated value may be wrong, which moves the measured ones. Two fields are named as inseparable
if that move exceeds both the measured one's error and this share of its scale. A smaller move is added to the error."""
_ALWAYS_TIED = {
    X.COUNT: (("spins.polarization",), "An echo shows only the number of spins times their polarisation."),
    X.WIDTH: (
        ("spins.offsets.shape",),
        "The line's shape is taken as stated. With another, its width and place, the count and T1 can be far off.",
    ),
}


@dataclass(frozen=True, eq=False)
class Calibration:
    """The rig that the records give, where every field that they do not determine keeps its stated value."""

    covariance: Floats
    """Of x, given the stated values."""
    squares: Floats
    """The mean products of the errors in x, if the stated values may be wrong too."""
    values: dict[str, float]
    errors: dict[str, float]
    changes: dict[str, Any]
    inseparable: tuple[Inseparable, ...]

    def doubt(self, direction: Floats) -> float:
        """One standard deviation of `direction @ x`, given the stated values."""
        return math.sqrt(max(float(direction @ self.covariance @ direction), 0.0))


def calibration_of(memory: Memory) -> Calibration:
    """The fields that the records determine, with their errors and what those depend on."""
    unknowns, (x, covariance, held) = memory.unknowns, _with_stated_values(memory)
    measured, shift = [place for place in X if place not in held], x - memory.x
    values = unknowns.field_values(x, measured, memory.noise)
    if X.COUNT in measured:  # a new frequency changes the polarisation that a temperature gives
        moved = unknowns.stated.merged(unknowns.changes(values)).spins.polarization
        values[PATHS[X.COUNT]] *= unknowns.base.spins.polarization / (moved or 1)

    whole, variances = np.array(memory.covariance), np.abs(np.diag(covariance))
    follows = np.linalg.solve(whole[np.ix_(held, held)], whole[held]).T
    squares = whole + np.outer(shift, shift)
    wrong = squares[np.ix_(held, held)]  # how far the stated values may be from the true
    tied = follows**2 * np.diag(wrong) > np.maximum(variances, (_TIED * _scales(unknowns)) ** 2)[:, None]
    loose = follows * ~tied
    spreads = np.sqrt(variances + ((loose @ wrong) * loose).sum(axis=1))
    sizes = spreads * unknowns.slopes(x)
    sizes[X.GAIN] = memory.noise / math.exp(2 * x[X.GAIN]) / 2 * math.hypot(2 * spreads[X.GAIN], memory.noise_error)

    groups = [
        Inseparable(
            fields=(*(PATHS[other] for other in measured if ties[other]), PATHS[place]),
            why=f"The records fix only a combination of these, so {PATHS[place]} keeps its stated value.",
        )
        for place, ties in zip(held, tied.T, strict=True)
        if ties[measured].any()
    ]
    groups += [
        Inseparable(fields=(PATHS[p], *more), why=why) for p, (more, why) in _ALWAYS_TIED.items() if p in measured
    ]
    errors = {PATHS[place]: float(sizes[place]) for place in measured}
    return Calibration(covariance, squares, values, errors, unknowns.changes(values), tuple(groups))


def _scales(unknowns: Unknowns) -> Floats:
    """What each entry's error is judged against. The delay matters on the scale of its doubt, and not of 1/κ."""
    return np.where(along(DELAY=1), unknowns.doubts, np.minimum(unknowns.doubts, 1.0))


def _with_stated_values(memory: Memory) -> tuple[Floats, Floats, list[X]]:
    """Hold each undetermined field at its stated value in turn, and let the others follow. A bound does the same.

    Returns:
        The x and the covariance that are left, and the places that were held.
    """
    unknowns, x, covariance = memory.unknowns, np.array(memory.x), np.array(memory.covariance)
    stated, held = memory.stated_x, []
    stated[unknowns.endless] = np.maximum(x[unknowns.endless], 0)
    for place in _GIVEN_UP_FIRST:
        error, change = math.sqrt(abs(covariance[place, place])), stated[place] - x[place]
        rough = error > _DETERMINED * _scales(unknowns)[place]
        if place in unknowns.tabled or (rough and abs(change) < _CONTRADICTED * error):
            follows = covariance[place] / covariance[place, place]
            x, covariance = x + follows * change, covariance - np.outer(follows, covariance[place])
            held.append(place)
    for place, highest in unknowns.highest(memory.noise).items():
        if place not in held and x[place] > highest:
            x = x + covariance[place] / covariance[place, place] * (highest - x[place])
    return x, covariance, held
