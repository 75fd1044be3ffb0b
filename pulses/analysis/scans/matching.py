"""The measured curve of a scan against the predicted one, both through the filter that suits the predicted echoes."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.optimize import minimize_scalar

from pulses.analysis.comparison.verdict import SIGNAL_BY_CHANCE
from pulses.analysis.records.noise_shape import Noise
from pulses.analysis.records.spectrum import Excess
from pulses.analysis.scans.echoes import Echoes, Predicted, cancels_offset
from pulses.arrays import Floats, Samples
from pulses.progress import Progress

_DELAYS, _MOST_DELAYS, _DELAYS_PER_TURN = 65, 1025, 8
"""Tried across half a window: enough for any echo, and for the phase that a delay gives across a scan of offsets."""
_FOUND = 5
"""Standard deviations. Pure noise stays under this at the best of all phases and delays."""
_CLEAR = 5
"""Standard deviations by which the heights' energy must favour another delay than the predicted curve does."""


@dataclass(frozen=True, eq=False)
class Match:
    """The two curves at one delay of the receiver. Heights are in units of their own noise, for each quadrature.

    Attributes:
        echoes: The record.
        predicted: The predicted echoes.
        noise: Of the record.
        mixture: How much of each point's predicted echo goes into the filter's shape.
        delay_s: Of the receiver.
        phase: Of the receiver in radians, if it is known.
    """

    echoes: Echoes
    predicted: Predicted
    noise: Noise
    mixture: Samples
    delay_s: float
    phase: float | None

    @classmethod
    def nominal(cls, echoes: Echoes, predicted: Predicted, noise: Noise, phase: float | None) -> "Match":
        """At the known delay, or at none. The filter is the one shape that holds most of all the predicted echoes."""
        delay_s = echoes.acquisition.delay_s or 0.0
        shapes = predicted.shapes(delay_s)
        sizes = np.linalg.svd(shapes, full_matrices=False)[0][:, 0]
        sizes = sizes * np.exp(-0.5j * np.angle(np.sum(sizes**2))) if echoes.has_phase else sizes
        area = complex(np.sum(sizes.conj() @ shapes))  # the curve gets the sign of echo_y or echo_x
        sign = math.copysign(1, max(area.real, area.imag, key=abs))
        return cls(echoes, predicted, noise, sign * sizes.conj(), delay_s, phase if echoes.has_phase else None)

    def at(self, delay_s: float) -> "Match":
        """The same at another delay."""
        return replace(self, delay_s=delay_s)

    def best(self, progress: Progress) -> "Match":
        """At the delay that fits best, unless the delay is known. `progress` may raise to abandon the search."""
        if self.echoes.acquisition.delay_s is not None:
            return self
        reach_s = float(np.ptp(self.echoes.places[0])) / 4
        count = np.clip(_DELAYS_PER_TURN * 2 * reach_s * np.ptp(self.echoes.offsets_hz), _DELAYS, _MOST_DELAYS)
        delays_s, step_s = np.linspace(-reach_s, reach_s, int(count), retstep=True)
        sizes, energies = np.zeros((2, len(delays_s)))
        for k, one in enumerate(map(self.at, delays_s)):
            progress(0.0)
            sizes[k], energies[k] = one.size, one.energy
        # A curve that is nothing like the predicted one still shows where the echoes are.
        unlike = energies.max() - self.freedom > 2 * sizes.max() ** 2 + _CLEAR * math.sqrt(2 * self.freedom)
        near_s = delays_s[np.argmax(energies if unlike else sizes)]

        def loss(steps: float) -> float:
            one = self.at(near_s + steps * step_s)
            return -one.energy if unlike else -one.size

        return self.at(float(near_s + step_s * minimize_scalar(loss, bounds=(-1, 1), method="bounded").x))

    @cached_property
    def sigmas(self) -> Floats:
        """The noise of a bin in each row, in the record's unit. A receiver's filter weakens echo and noise alike."""
        return np.asarray(np.sqrt(self.noise.density(np.abs(self.echoes.offsets_hz)) / self.echoes.bin_s), float)

    @cached_property
    def measured(self) -> Samples:
        """The height of each point, with shape (points,)."""
        return self._heights(self.echoes.rows) / self.sigmas

    @cached_property
    def expected(self) -> Samples:
        """The heights of the predicted field, in its own unit."""
        return self._heights(self.predicted.rows(self.delay_s))

    @cached_property
    def spreads(self) -> Floats:
        """The standard deviation of each of `measured`: 1, and what the doubt in the baseline adds."""
        return np.asarray(np.hypot(1, np.abs(self._shared)), float)

    @cached_property
    def norm(self) -> float:
        """One over the error of `factor`."""
        return float(np.linalg.norm(self._whitened(self.expected))) or 1e-300

    @cached_property
    def factor(self) -> complex:
        """`measured` over `expected`, by least squares."""
        factor = complex(np.vdot(self._whitened(self.expected), self._whitened(self.measured))) / self.norm / self.norm
        return factor if self.phase is None else (factor / self.turn).real * self.turn

    @property
    def turn(self) -> complex:
        """exp(i · the receiver's phase)."""
        return complex(np.exp(1j * (np.angle(self.factor) if self.phase is None else self.phase)))

    @property
    def size(self) -> float:
        """How many times the predicted curve stands above the noise in the record. A known phase gives it a sign."""
        return (self.factor / self.turn).real * self.norm

    @property
    def energy(self) -> float:
        """χ² of the heights against no echo at all."""
        return float(np.linalg.norm(self._whitened(self.measured))) ** 2

    @property
    def freedom(self) -> int:
        """Of `energy`."""
        return len(self.measured) * (1 + self.echoes.has_phase)

    @property
    def searched(self) -> int:
        """How many of the phase and the delay were fitted."""
        return (self.phase is None and self.echoes.has_phase) + (self.echoes.acquisition.delay_s is None)

    @property
    def chi_squared(self) -> tuple[float, int]:
        """χ² of the heights against the predicted curve at its best size, and its degrees of freedom."""
        return max(self.energy - self.size**2, 0), max(self.freedom - 1 - self.searched, 1)

    @property
    def misfit(self) -> Excess:
        """What the predicted curve leaves, beyond noise."""
        chi2, freedom = self.chi_squared
        return Excess(max(chi2 - freedom, 0), self.noise.chance_of(chi2 / freedom, freedom))

    @property
    def holds_signal(self) -> bool:
        """Whether the heights are more than noise, along the predicted curve or along any other."""
        any_curve = self.noise.chance_of(self.energy / self.freedom, self.freedom) < SIGNAL_BY_CHANCE
        return any_curve or abs(self.size) >= _FOUND

    @property
    def fitted(self) -> Samples:
        """The filter's shape at each point's own height, in the form of the record's rows."""
        return np.asarray(self._gates * self._heights(self.echoes.rows)[:, None])

    @property
    def baseline(self) -> tuple[complex, float]:
        """The receiver's offset in the record's unit, and its error in each quadrature."""
        rest = self.echoes.rows - self.factor * self.sigmas[:, None] * self.predicted.rows(self.delay_s)
        return complex(np.vdot(self._level, rest)), float(np.linalg.norm(self._level) * self.sigmas.max())

    @cached_property
    def _gates(self) -> Samples:
        shape = self.mixture @ self.predicted.shapes(self.delay_s)
        gates = self.echoes.cleaned(np.tile(shape, (len(self.mixture), 1)))
        return np.asarray(gates / (np.linalg.norm(gates, axis=1, keepdims=True) + 1e-300))

    @cached_property
    def _along(self) -> Samples:
        """The heights of an offset of 1."""
        return np.asarray(np.sum(self._gates.conj() * self.echoes.constant, axis=1))

    @cached_property
    def _level(self) -> Samples:
        """The filter that measures the offset, in what no gate and no ring-down sees."""
        unseen = self.echoes.cleaned(self.echoes.constant) - self._along[:, None] * self._gates
        return np.asarray(unseen / (float(np.linalg.norm(unseen)) ** 2 + 1e-300))

    @cached_property
    def _shared(self) -> Samples:
        """How one standard deviation of the offset moves each height."""
        return self._along * float(np.linalg.norm(self._level)) * (not cancels_offset(self.echoes.compiled))

    def _heights(self, rows: Samples) -> Samples:
        heights: Samples = np.sum(self._gates.conj() * rows, axis=1)
        return heights if cancels_offset(self.echoes.compiled) else heights - self._along * np.vdot(self._level, rows)

    def _whitened(self, heights: Samples) -> Samples:
        """With the error that they share through the offset scaled down, so that all their errors are independent."""
        stretch = math.sqrt(1 + float(np.linalg.norm(self._shared)) ** 2)
        whitened: Samples = heights - self._shared * np.vdot(self._shared, heights) / (stretch * (stretch + 1))
        return whitened
