"""Fit a predicted echo to a record: gain, phase, delay and baseline, with their covariance."""

import cmath
import math
from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize_scalar

from pulses.analysis.records.alignment import Aligned
from pulses.analysis.records.digitiser import cycled
from pulses.analysis.records.receiver_fit import LinearFit, Template, as_real, as_record
from pulses.arrays import Complexes, Floats, Samples
from pulses.prediction import Trace
from pulses.solver import empty_field


@dataclass(frozen=True, eq=False)
class Match:
    """The fit at one delay. Errors are for samples of unit variance."""

    delay_s: float
    echo: Complexes
    """The prediction at the record's samples."""
    gain: float
    """Negative only if the phase is fixed."""
    direction: complex
    baseline: Floats
    residual: Samples
    misfit: float
    gain_error: float
    phase_error: float | None
    baseline_errors: Floats
    delay_error: float | None


class Matcher:
    def __init__(self, aligned: Aligned, trace: Trace, phase_deg: float | None) -> None:
        self.both, shot = bool(np.iscomplexobj(aligned.values)), aligned.shot
        self._template, self._interval = Template(aligned, trace), aligned.interval_s
        self._data = as_real(aligned.values[aligned.inside], self.both)
        self.axes: list[complex] = [1, 1j]
        """The complex gain is a real combination of these."""
        if phase_deg is not None:
            self.axes = [cmath.exp(1j * math.radians(phase_deg))]
        elif not self.both and not aligned.acquisition.if_hz:  # gain and phase cannot be told apart
            self.axes = [cmath.exp(-0.5j * cmath.phase(complex((trace.field**2).sum())))]
        ones = np.ones(len(aligned.inside), complex)
        self._others = [as_real(unit * ones, self.both) for unit in (1, 1j)[: 1 + self.both]]
        # Ring-down depends too steeply on κ to be trusted, so where it reaches a window its size is left free.
        times = np.maximum(aligned.times[aligned.inside] - aligned.delay_s, 0)
        ringing = cycled(shot, lambda drive: empty_field(shot.rig.resonator, drive, times).field)
        if np.linalg.norm(ringing) > 0.01 * np.linalg.norm(self._template.at(aligned.delay_s)):
            self._others += [as_real(self.signal(unit * ringing), self.both) for unit in (1, 1j)]
        self._anchor = np.zeros(1 + self.both), 0.0

    @property
    def parameters(self) -> int:
        return len(self.axes) + len(self._others)

    def signal(self, field: Complexes) -> Samples:
        """A field as this record would show it."""
        carried = field * self._template.carrier
        return np.asarray(carried if self.both else carried.real)

    def anchor(self, idle: Samples) -> None:
        """Let samples outside the windows bear on the baseline, which in a window alone trades against the echo."""
        self._anchor = as_real(idle.mean(keepdims=True), self.both), math.sqrt(len(idle))

    def at(self, delay_s: float, free_delay: bool = False) -> Match:
        echo, gains, (level, weight) = self._template.at(delay_s), len(self.axes), self._anchor
        columns = [*(as_real(self.signal(axis * echo), self.both) for axis in self.axes), *self._others]
        anchored = weight * np.eye(len(columns) + 1, len(level), -gains)
        data, design = np.append(self._data, weight * level), np.hstack([columns, anchored[:-1]])
        fit = LinearFit.of(data, design)
        gain, covariance = complex(np.dot(self.axes, fit.coefficients[:gains])), fit.covariance
        if free_delay:
            step = 0.01 * self._interval
            slope = gain * (self._template.at(delay_s + step) - self._template.at(delay_s - step)) / (2 * step)
            moved = np.append(as_real(self.signal(slope), self.both), anchored[-1])
            covariance = LinearFit.of(data, np.vstack([design, moved])).covariance
        direction = cmath.exp(1j * cmath.phase(gain)) if gains == 2 else self.axes[0]
        turned, block = np.array(self.axes) / direction, covariance[:gains, :gains]
        return Match(
            delay_s=delay_s,
            echo=echo,
            gain=(gain / direction).real,
            direction=direction,
            baseline=fit.coefficients[gains : gains + len(level)],
            residual=as_record(fit.residual[: len(self._data)], self.both),
            misfit=float(fit.residual @ fit.residual),
            gain_error=math.sqrt(turned.real @ block @ turned.real),
            phase_error=math.sqrt(turned.imag @ block @ turned.imag) / abs(gain) if gains == 2 and gain else None,
            baseline_errors=np.sqrt(np.diag(covariance)[gains : gains + len(level)]),
            delay_error=math.sqrt(covariance[-1, -1]) if free_delay else None,
        )

    def best(self, guess_s: float, reach_s: float, step_s: float) -> Match:
        """The best delay within reach of the guess."""
        count = min(math.ceil(reach_s / step_s), 100)
        near = min(guess_s + np.linspace(-reach_s, reach_s, 2 * count + 1), key=lambda delay: self.at(delay).misfit)
        step = reach_s / count
        found = minimize_scalar(lambda x: self.at(near + x * step).misfit, bounds=(-1, 1), options={"xatol": 1e-5})
        return self.at(float(near + found.x * step), free_delay=True)
