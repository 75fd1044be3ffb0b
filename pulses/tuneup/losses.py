"""What the errors that remain may cost a design, and what would make them smaller."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from pulses.arrays import Floats
from pulses.compiler import Shot
from pulses.errors import rounded, si
from pulses.prediction import predict
from pulses.progress import Progress, stage
from pulses.solver import coupling_range
from pulses.spec.goals import EchoGoal, Robustness
from pulses.spec.rig import Rig
from pulses.tuneup.calibration import calibration_of
from pulses.tuneup.fit import Joint
from pulses.tuneup.memory import Memory
from pulses.tuneup.unknowns import NUTATION, along

ALLOWED_LOSS = 0.02
"""The share of the SNR that a tune-up may lose before it says that it fell short."""
_ERRORS = np.array([along(KAPPA=1), NUTATION - along(KAPPA=1), along(DETUNING=1)])
"""Times x: the logarithm of κ, that of the angle by which a waveform turns a resonant spin, and the detuning."""
_ORDINARY = 3.7 * np.array([0.25, 1, 1])
"""An error ε in each costs a Hahn echo about so many times ε². That of the angle is from cos(πε/2) cos²(πε/2)."""
_WORTH_BEARING = 0.04
"""An error, at two standard deviations, that costs spins of the nominal coupling 0.6 %."""
_MOST_BORNE = 0.3
"""A design that had to bear a larger error would give up too much where there is none."""
_LONGER = 2.0 ** np.arange(1, 25)
"""The factors on the time for which the errors are foreseen."""


def _squares(memory: Memory, directions: Floats) -> Floats:
    """The mean products of the calibrated rig's errors in these directions."""
    return np.asarray(directions @ calibration_of(memory).squares @ directions.T, float)


def _errors(memory: Memory) -> Floats:
    """Three independent ways to be off by two standard deviations, each a row of `_ERRORS @ x`."""
    return np.asarray(2 * np.linalg.cholesky(_squares(memory, _ERRORS)).T, float)


def _worth_bearing(rig: Rig) -> float:
    """The error from which it may matter. The most strongly coupled spins turn furthest, and feel it most."""
    return _WORTH_BEARING * math.tau * rig.spins.coupling_hz / coupling_range(rig.spins)[1]


def bearing(goal: EchoGoal, memory: Memory, rig: Rig) -> EchoGoal:
    """The goal, made to bear those of the remaining errors that may matter."""
    doubts = 2 * np.sqrt(np.diag(_squares(memory, np.array([along(KAPPA=1), along(DETUNING=1), NUTATION]))))
    kappa, detuning, drive = (np.minimum(doubts, _MOST_BORNE) * (doubts > _worth_bearing(rig))).tolist()
    robust = Robustness(
        kappa_fraction=max(goal.robust.kappa_fraction, kappa),
        detuning_hz=max(goal.robust.detuning_hz, detuning * rig.resonator.kappa / math.tau),
        drive_fraction=max(goal.robust.drive_fraction, drive),
    )
    return goal.model_copy(update={"robust": robust})


@dataclass(frozen=True, eq=False)
class Losses:
    """What the errors in κ, in the angle and in the detuning cost one design."""

    memory: Memory
    factors: Floats
    """For each way to be off, the cost as a multiple of what it costs an ordinary Hahn echo."""

    @classmethod
    def of(cls, memory: Memory, shot: Shot, progress: Progress) -> Self:
        """Play the shot with each error that may matter, to either side.

        A design may forgive much more than an ordinary echo does, or much less. What grows in proportion to an error
        cancels between the two sides, since no design could win that back.
        """
        errors, factors, rig = _errors(memory), np.ones(len(_ERRORS)), shot.rig.in_base_units()
        large = np.abs(errors).max(axis=1) > _worth_bearing(rig)
        tried = np.flatnonzero(large | (memory.cooperativity > 1)).tolist()
        snr = predict(shot, progress=stage(progress, 0, len(tried) + 1)).snr if tried else 0.0
        for done, k in enumerate(tried, 1):
            error = errors[k] / max(np.abs(errors[k]).max(), 1.0)
            sides = (shot.played_on(_off_by(rig, *sign * error)) for sign in (-1, 1))
            kept = math.prod(predict(side, progress=stage(progress, done, len(tried) + 1)).snr for side in sides)
            factors[k] = max(1 - math.sqrt(kept) / snr, 0.0) / (error**2 @ _ORDINARY)
        return cls(memory, factors)

    @property
    def likely(self) -> float:
        """The share of the SNR that the errors cost, at two standard deviations."""
        return self._after(self.memory)

    def _after(self, memory: Memory) -> float:
        return float(self.factors @ _errors(memory) ** 2 @ _ORDINARY)

    def remedy(self, total_s: float, progress: Progress) -> str:
        """The time that would make the errors harmless, or their cause if no time would."""
        memory = self.memory
        covariances = Joint(memory, progress).foreseen(np.array(memory.x), _LONGER)
        losses = [self._after(memory.changed(covariance=one.tolist())) for one in covariances]
        if losses[-1] < ALLOWED_LOSS and any(taken.ask.ample_averages for taken in memory.taken):
            aim = (ALLOWED_LOSS + losses[-1]) / 2  # with room to spare, since the next records will differ
            longer = next(longer for longer, loss in zip(_LONGER, losses, strict=True) if loss <= aim)
            time = si(rounded(longer * total_s, 2), "s")
            return f"A spectrometer_time_s of {time} should bring that under {ALLOWED_LOSS:.0%}."
        if not memory.has_ring_down:
            cause = (
                "the receiver is blind while the resonator rings, and echoes alone hardly tell κ from the drive's "
                "scale. A shorter dead time would"
            )
        elif memory.misfit:
            cause = "the rig misses a part of the records, so they count for less. A rig that describes more would"
        else:
            cause = "on this rig, the experiments do not tell the resonator, the drive and the spins apart any better"
        return f"More time would not mend that: {cause}."


def _off_by(rig: Rig, kappa: float, angle: float, detuning: float) -> Rig:
    """A rig in base units with these errors, as `_ERRORS` counts them."""
    resonator = rig.resonator
    changed = {
        "kappa_per_s": resonator.kappa * math.exp(kappa),
        "detuning_hz": resonator.detuning_hz + detuning * resonator.kappa / math.tau,
    }
    return rig.merged({"resonator": changed, "line": {"drive_per_volt": rig.drive_per_volt * math.exp(angle + kappa)}})
