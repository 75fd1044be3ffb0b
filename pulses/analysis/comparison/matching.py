"""Fit a predicted echo to a record: gain, phase, delay and background, with their errors."""

import cmath
import math
from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize_scalar

from pulses.analysis.comparison.background import Background
from pulses.analysis.records.alignment import Aligned
from pulses.analysis.records.spectrum import Spectrum
from pulses.analysis.records.template import LinearFit, Template
from pulses.arrays import Complexes, Floats
from pulses.prediction import Trace

_REACH = 0.4
"""The delay is sought within this share of a window on either side. Further off, half the echo is outside it."""
_STEPS_PER_CYCLE, _MAIN_SHARE = 10, 0.9
"""The search takes so many steps per cycle of the band that holds this share of the echo, to miss no peak."""
_MOST_STEPS = 100
"""On each side, for speed."""
_FALSE_ALARMS = 1e-3
"""The chance that noise alone is taken for the predicted echo."""


@dataclass(frozen=True, eq=False)
class Match:
    """The fit at one delay. Errors are for samples of unit variance, and None for what was not fitted."""

    delay_s: float
    echo: Complexes
    """The prediction at the samples in the windows, turned to the record's phase."""
    gain: float
    """Negative only if the phase is fixed."""
    phase: float
    baseline: Floats
    residual: Floats
    """Stacked."""
    gain_error: float
    phase_error: float | None
    baseline_errors: Floats
    delay_error: float | None

    @property
    def searched(self) -> int:
        """How many of phase and delay were fitted."""
        return (self.phase_error is not None) + (self.delay_error is not None)


class Matcher:
    """Fits one prediction to one record. `phase_deg` is the receiver's phase, or None to fit it."""

    def __init__(self, aligned: Aligned, trace: Trace, phase_deg: float | None) -> None:
        self._aligned, self._template = aligned, Template(aligned, trace)
        self.data = aligned.stacked(aligned.values[aligned.inside])
        self._axes: list[complex] = [1, 1j]  # the complex gain is a real combination of these
        if phase_deg is not None:
            self._axes = [cmath.exp(1j * math.radians(phase_deg))]
        elif not aligned.has_phase:  # gain and phase cannot be told apart
            self._axes = [cmath.exp(-0.5j * cmath.phase(complex((trace.field**2).sum())))]
        self.echo = self._axes[0] * self._template.at(aligned.delay_s)
        self.spectrum = Spectrum.of(aligned, aligned.seen(self.echo))
        self._reach_s = _REACH * min(stop - start for start, stop in aligned.shot.windows_s)
        steps = math.ceil(_STEPS_PER_CYCLE * self._reach_s * self.spectrum.band_hz(_MAIN_SHARE))
        self._steps = min(max(steps, 1), _MOST_STEPS) if aligned.acquisition.delay_s is None else 0

    def nominal(self, background: Background) -> Match:
        """The fit at the delay that is known, or that the pulses suggest."""
        return self._match(background, self._aligned.delay_s, free_delay=False)

    def best(self, background: Background) -> Match:
        """The fit at the best delay, unless the delay is known."""
        if not self._steps:
            return self.nominal(background)
        guess_s, step_s = self._aligned.delay_s, self._reach_s / self._steps

        def misfit(steps: float) -> float:
            residual = self._fit(background, self._template.at(guess_s + steps * step_s)).residual
            return float(residual @ residual)

        near = min(range(-self._steps, self._steps + 1), key=misfit)
        found = minimize_scalar(lambda x: misfit(near + x), bounds=(-1, 1), options={"xatol": 1e-5})
        return self._match(background, guess_s + (near + float(found.x)) * step_s, free_delay=True)

    def stands_out(self, match: Match, sigma: float) -> bool:
        """Whether the gain is more than noise of that size would give at any of the delays and phases tried."""
        trials = 2 + 2 * self._steps * (match.delay_error is not None)
        # The tail of χ² with two degrees of freedom. With the phase fixed there is one, whose tail lies 3 lower.
        needed = 2 * math.log(trials / _FALSE_ALARMS) - 3 * (len(self._axes) == 1)
        return (match.gain / (match.gain_error * sigma)) ** 2 > needed

    def _fit(self, background: Background, echo: Complexes, *more: Complexes) -> LinearFit:
        fields = [*(axis * echo for axis in self._axes), *more]
        return background.fit(self.data, np.array([self._aligned.seen(field) for field in fields]))

    def _match(self, background: Background, delay_s: float, free_delay: bool) -> Match:
        echo, gains = self._template.at(delay_s), len(background.columns) + np.arange(len(self._axes))
        fit = self._fit(background, echo)
        gain, covariance = complex(np.dot(self._axes, fit.coefficients[gains])), fit.covariance
        if free_delay:
            step = 0.01 * self._aligned.interval_s
            slope = (self._template.at(delay_s + step) - self._template.at(delay_s - step)) / (2 * step)
            covariance = self._fit(background, echo, gain * slope).covariance
        direction = cmath.exp(1j * cmath.phase(gain)) if len(gains) == 2 else self._axes[0]
        turned, block = np.array(self._axes) / direction, covariance[np.ix_(gains, gains)]
        return Match(
            delay_s=delay_s,
            echo=direction * echo,
            gain=(gain / direction).real,
            phase=cmath.phase(direction),
            baseline=fit.coefficients[: background.channels],
            residual=fit.residual[: len(self.data)],
            gain_error=math.sqrt(turned.real @ block @ turned.real) or math.inf,
            phase_error=math.sqrt(turned.imag @ block @ turned.imag) / abs(gain) if len(gains) == 2 and gain else None,
            baseline_errors=np.sqrt(np.diag(covariance)[: background.channels]),
            delay_error=math.sqrt(covariance[-1, -1]) if free_delay else None,
        )


@dataclass(frozen=True, eq=False)
class EchoByEcho:
    """The fit in which each window has its own gain, at a common phase and delay. Errors are as in `Match`."""

    gains: Floats
    errors: Floats
    shared_errors: Floats
    """The part of each error that comes from the background, and so does not average away."""
    background: LinearFit
    residual: Floats

    @classmethod
    def of(cls, background: Background, data: Floats, match: Match) -> "EchoByEcho":
        """Fit the background to what no window's echo can explain, and then each echo to the rest."""
        aligned = background.aligned
        echo, windows = aligned.seen(match.echo), np.repeat(np.arange(len(aligned.lengths)), aligned.lengths)
        windows = np.tile(windows, background.channels)
        energies = np.bincount(windows, echo**2) + 1e-300
        rows = np.vstack([data, background.columns])
        gains = np.array([np.bincount(windows, row * echo) / energies for row in rows])
        rests = rows - gains[:, windows] * echo
        fit = background.fit(rests[0], columns=rests[1:])
        shared = np.linalg.norm(fit.doubts() @ gains[1:], axis=0)
        own = gains[0] - fit.coefficients @ gains[1:]
        return cls(own, np.sqrt(1 / energies + shared**2), shared, fit, fit.residual[: len(data)])
