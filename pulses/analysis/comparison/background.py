"""What a window holds besides the spins' signal: the baseline, and the resonator's ring-down."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares

from pulses.analysis.changes import retuned
from pulses.analysis.records.alignment import Aligned
from pulses.analysis.records.baseline import BLOCKS, Level, level_of
from pulses.analysis.records.template import LinearFit
from pulses.arrays import Bools, Complexes, Floats, Samples
from pulses.chain import played_drive
from pulses.solver import empty_field
from pulses.spec.rig import Resonator

_NEGLIGIBLE = 0.01
"""Ring-down under this share of the echo is left out of a fit."""
_HEAD, _TAIL = 1 / 4, 1 / 8
"""The shares of a window, at its start and its end, that an echo in its middle leaves almost empty."""
_KAPPA_FACTOR, _DETUNING_KAPPAS = 3.0, 2.0
"""The ring-down's rate is sought within this factor of κ, and its frequency within so many κ of the rig's."""
_ECHO_MARGIN = 4
"""The ends hold ring-down only if they hold this many times the energy that the predicted shape would put there."""
_NOISY = 2
"""A residual counts as signal only beyond this many times the energy that noise should have."""
_CERTAIN = 1e6
"""A weight that outweighs the samples of any record."""
_CLEAR = 30.0
"""The fall in χ² at which ring-down counts as seen. With four parameters, noise gives that once in 10⁵ records."""


class Removal(NamedTuple):
    """The size of each of a background's columns, with what is uncertain about them."""

    sizes: Floats
    doubts: Floats
    """Independent changes of one σ in the sizes, one to a row."""


@dataclass(frozen=True, eq=False)
class Background:
    """The signals whose sizes every fit to the windows leaves free."""

    aligned: Aligned
    columns: Floats
    """Stacked, one to a row: a constant for each channel, then any ring-down."""
    baseline: complex = 0
    weight: float = 0.0
    """What is known of the baseline from outside the windows: its value, and the root of the samples it is worth."""

    @classmethod
    def expected(cls, aligned: Aligned, echo: Complexes) -> "Background":
        """A baseline, and the ring-down that the rig predicts if it matters beside the predicted `echo`."""
        flat = cls(aligned, np.repeat(np.eye(1 + aligned.both), len(aligned.inside), axis=1))
        ringing = _Ringing(aligned).at(aligned.shot.rig.resonator)
        return flat._ringing_as([ringing]) if np.linalg.norm(ringing) > _NEGLIGIBLE * np.linalg.norm(echo) else flat

    @property
    def channels(self) -> int:
        """How many of the columns are the baseline's."""
        return 1 + self.aligned.both

    @property
    def free(self) -> int:
        """How many of its sizes the windows alone must fix."""
        return len(self.columns) - self.channels * bool(self.weight)

    @property
    def rings(self) -> bool:
        """Whether it has ring-down."""
        return len(self.columns) > self.channels

    def anchored(self, level: Level, sigma: float) -> "Background":
        """With a baseline from outside the windows. In a window alone, the baseline trades against the echo."""
        return replace(self, baseline=level.value, weight=sigma / level.error)

    def removed(self) -> "Background":
        """For data from which the background has been taken off, so that a fit is to leave none."""
        return Background(self.aligned, self.columns[: self.channels], weight=_CERTAIN)

    def fit(self, data: Floats, more: Floats | None = None, columns: Floats | None = None) -> LinearFit:
        """Fit stacked `data` with the background's columns, or with `columns` in their place, and then with `more`."""
        design = self.columns if columns is None else columns
        design = design if more is None else np.vstack([design, more])
        known = self.weight * self.aligned.stacked(np.array([self.baseline]))
        return LinearFit.of(np.append(data, known), np.hstack([design, self.weight * np.eye(len(design), len(known))]))

    def with_measured_ring_down(self, data: Floats, echo: Complexes, sigma: float) -> "Background":
        """With the ring-down that the windows' ends show, at its own rate and frequency; unchanged if there is none.

        Ring-down depends too steeply on the rig to be predicted: a pulse that is shaped to leave none leaves
        hundreds of echoes' worth if κ is 1 % off.
        """
        aligned, ringing, ends = self.aligned, _Ringing(self.aligned), _ends(self.aligned)
        if ringing.upper_bound() < _NEGLIGIBLE * np.abs(echo).max():
            return self

        def leftover(background: Background) -> Floats:
            return background.fit(data[ends], columns=background.columns[:, ends]).residual / sigma

        def with_rate(x: Floats) -> Floats:
            return leftover(self._ringing_as([ringing.changed(x)]))

        reach = np.array([math.log(_KAPPA_FACTOR), _DETUNING_KAPPAS])
        start = np.full(2, 0.01)  # on the rig itself, a shaped pulse leaves only rounding
        best = least_squares(with_rate, start, bounds=(-reach, reach))
        field, flat = ringing.changed(best.x), self._ringing_as([])
        explained, unexplained = np.sum(leftover(flat) ** 2) - 2 * best.cost, 2 * best.cost - _NOISY * ends.sum()
        middle, predicted = flat.fit(data).residual[: len(data)][~ends] / sigma, aligned.seen(echo) ** 2
        echo_alone = max(_ECHO_MARGIN * predicted[ends].sum() / predicted.sum(), _NEGLIGIBLE**2) * (middle @ middle)
        if not self.rings and explained < max(_CLEAR, echo_alone, unexplained):
            return self
        # The second column lets every later fit adjust the rate and the frequency.
        return self._ringing_as([field, field * np.concatenate([np.arange(n) for n in aligned.lengths])])

    def from_ends(self, data: Floats, echo: Floats, idle: list[Samples], sigma: float) -> Removal:
        """The background from the windows' ends and the `idle` parts outside, which assumes no shape of the echo.

        `echo` is a stacked signal of the likely size. What it would add to the ends counts as a doubt.
        """
        if self.rings:
            ends = _ends(self.aligned)
            fit, without = (self.fit(y[ends], columns=self.columns[:, ends]) for y in (data, data - echo))
            scatter = math.sqrt(max(fit.residual @ fit.residual - _NOISY * ends.sum() * sigma**2, sigma**2))
            leak = fit.coefficients - without.coefficients
            return Removal(fit.coefficients, np.vstack([scatter * fit.doubts(), leak]))
        own, echo_ends = (_mean_ends(self.aligned, y) for y in (data, echo))
        sigmas = [sigma / math.sqrt(len(self.aligned.lengths))] * len(own) + [sigma] * len(idle)
        level = level_of([*own, *idle], sigmas)
        error = math.hypot(level.error, 0 if idle else min(abs(end.mean()) for end in echo_ends))
        return Removal(self.aligned.stacked(np.array([level.value])), error * np.eye(self.channels))

    def _ringing_as(self, fields: list[Complexes]) -> "Background":
        ringing = [self.aligned.seen(unit * field) for field in fields for unit in (1, 1j)]
        return replace(self, columns=np.vstack([self.columns[: self.channels], *ringing]))


class _Ringing:
    """The field that the pulses leave in the windows of an empty resonator, summed over the phase cycle."""

    def __init__(self, aligned: Aligned) -> None:
        self._shot, self._times = aligned.shot, np.maximum(aligned.times[aligned.inside] - aligned.delay_s, 0)
        self._drives = [played_drive(aligned.shot.rig, program) for program in aligned.shot.program.shots()]

    def at(self, resonator: Resonator) -> Complexes:
        fields = [empty_field(resonator, drive, self._times).field for drive in self._drives]
        return np.asarray(np.dot(self._shot.weights, fields), complex)

    def changed(self, x: Floats) -> Complexes:
        """With κ multiplied by exp(x₀), and x₁ κ added to the detuning. Its largest magnitude is 1."""
        stated = self._shot.rig.resonator
        kappa, detuning_hz = stated.kappa * math.exp(x[0]), stated.detuning_hz + x[1] * stated.kappa / math.tau
        field = self.at(retuned(stated, kappa, detuning_hz))
        return np.asarray(field / (np.abs(field).max() + 1e-300), complex)

    def upper_bound(self) -> float:
        """On |E| in a window: the pulses' peak field, decaying at the lowest rate that is sought."""
        resonator, stops = self._shot.rig.resonator, np.sort([pulse.stop_s for pulse in self._shot.pulses])
        waits = self._times - stops[np.maximum(np.searchsorted(stops, self._times) - 1, 0)]
        peak = empty_field(resonator, self._drives[0], self._times[-1:]).peak[0]
        return float(peak * math.exp(-resonator.kappa / _KAPPA_FACTOR / 2 * max(waits.min(), 0)))


def _ends(aligned: Aligned) -> Bools:
    """Which stacked samples lie in the head or the tail of a window."""
    places = np.concatenate([np.arange(n) / n for n in aligned.lengths])
    return np.tile((places < _HEAD) | (places >= 1 - _TAIL), 1 + aligned.both)


def _mean_ends(aligned: Aligned, stacked: Floats) -> list[Samples]:
    """The first and the last samples of the mean window, as many as make a tail."""
    windows, count = aligned.by_window(aligned.unstacked(stacked)), max(BLOCKS, int(_TAIL * aligned.lengths.min()))
    return [np.mean([window[end] for window in windows], axis=0) for end in (slice(count), slice(-count, None))]
