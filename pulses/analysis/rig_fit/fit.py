"""Fit fields of the rig to measured echoes through the full model, with the waveforms as they were played."""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
from pydantic import ValidationError
from scipy.optimize import least_squares

from pulses.analysis.records.alignment import Aligned, Measurement
from pulses.analysis.records.curve import Curve
from pulses.analysis.records.noise import given_noise, noise_of
from pulses.analysis.records.noise_shape import Noise
from pulses.analysis.records.spectrum import Spectrum
from pulses.analysis.records.template import LinearFit, Template
from pulses.analysis.rig_fit.fields import FreeFields, RigField
from pulses.arrays import Floats
from pulses.chain import played_drive
from pulses.compiler import Shot
from pulses.errors import InputError
from pulses.prediction import Trace, read_echoes, solve_cycle
from pulses.progress import Progress
from pulses.solver import Ensemble, peak_photons
from pulses.spec.rig import Rig

_STEP = 0.01
"""For derivatives, in a field's own scale. The solver's own choices make it rough far below this."""
_MODEL_ERROR = 3e-4
"""The solver's error as a share of the echo. It limits the errors of the fields, however small the noise."""
_UNCONSTRAINED = 0.25
"""A field whose error is larger, in its own scale, is not fixed by the records."""
_REACH = 3.0
"""How far a field may move, in its own scale."""
_NUTATIONS = np.linspace(-0.6, 0.6, 9)
"""The logarithms of the factors on the nutation from which the best start is chosen."""
_FAINTEST = 8.0
"""The least SNR of all records together. Under it, the fit would follow the noise."""
_BY_CHANCE = 1e-3
"""The chance that noise alone is taken for a misfit."""
_CURVE_POINTS = 5000


@dataclass(frozen=True)
class RigFit:
    """The fitted fields, each in the unit that its name gives."""

    values: dict[str, float]
    errors: dict[str, float]
    """One standard deviation of each."""
    rig_changes: dict[str, Any]
    """The values in the form that `Rig.merged` takes."""
    reduced_chi2: float
    curves: list[Curve]
    """Each record's windows beside the fit."""
    warnings: list[str]


def fit_rig(
    rig: Rig, measurements: Sequence[Measurement], fields: Sequence[RigField], progress: Progress | None = None
) -> RigFit:
    """Fit `fields` of the rig so that the full model gives the records, each in its own sequence's initial state.

    The records share one receiver: a gain, a phase and a delay, which are fitted too. Each has its own baseline.

    Raises:
        InputError: The records do not fix a field, hold no echo, or do not show their noise.
    """
    model = _Model(rig, measurements, fields, progress)
    try:
        x = model.refined(model.start())
        model.align(x)
        model.weigh_by_noise(x)
        x = model.refined(x)
        noises = model.weigh_by_noise(x)
        jacobian, rests, signal = model.slopes(x), model.residuals(x), model.signal(x)
    except ValidationError as error:
        reason = error.errors()[0]["msg"]
        raise InputError("fields", f"the fit ran into an unphysical rig ({reason}); fit fewer fields") from None
    if not all(noise.known for noise in noises):
        raise InputError("noise_per_root_hz", "a record does not show its own noise; state it, or record for longer")
    if signal < _FAINTEST:
        message = f"the echo stands only {signal:.2g} times above the noise, too little to fit; average more"
        raise InputError("dataset_id", message)

    records, free = model.records, model.free
    checks = [
        Spectrum.of(one, rest).chi_squared(noise, Spectrum.of(one, field).band_hz(), parameters=2)
        for one, rest, noise, field in zip(records, rests, noises, model.fields(x), strict=True)
    ]
    freedom = max(1, sum(dof for _, dof in checks) - len(x) - 2)
    reduced = sum(value * dof for value, dof in checks) / freedom
    allowed = (_MODEL_ERROR * signal) ** 2
    poor = (reduced - 1) * freedom > allowed and max(noise.chance_of(reduced, freedom) for noise in noises) < _BY_CHANCE
    variance = (reduced if poor else 1.0) + allowed
    spreads = np.sqrt(variance * np.diag(np.linalg.inv(jacobian.T @ jacobian + 1e-6 * np.eye(len(x)))))
    _check_fixed(free.names, x, spreads)
    misfit = f"The best rig still misses the records (reduced χ² {reduced:.3g}), so another field is wrong too."
    curves = [Curve.of(one, rest, _CURVE_POINTS) for one, rest in zip(records, rests, strict=True)]
    return RigFit(free.values(x), free.errors(x, spreads), free.changes(x), reduced, curves, [misfit] if poor else [])


def _check_fixed(names: Sequence[str], x: Floats, spreads: Floats) -> None:
    if loose := [name for k, name in enumerate(names) if spreads[k] > _UNCONSTRAINED or abs(x[k]) > _REACH - 0.01]:
        raise InputError(
            "fields",
            f"these records do not fix {' and '.join(loose)}. The receiver's gain is free, so a field must change an "
            "echo's shape, or its size from one record to another; add records with other pulses or delays, "
            "average more, or fit fewer fields",
            value=loose,
        )


class _Model:
    """The records against x: the free fields, then the receiver's delay in units of 1/κ unless that is known."""

    def __init__(
        self, rig: Rig, measurements: Sequence[Measurement], fields: Sequence[RigField], progress: Progress | None
    ) -> None:
        self._rig, self._progress, first = rig, progress, measurements[0].shot
        self._measurements = measurements
        self.records = [Aligned.of(m.shot, m.record, m.acquisition) for m in measurements]
        photons = peak_photons(rig.resonator, played_drive(rig, first.program))
        self.free = FreeFields(rig, list(dict.fromkeys(fields)), max(photons, 1.0))
        self._count = len(self.free.names)
        self._fits_delay = any(m.acquisition.delay_s is None for m in measurements)
        self._weights = np.ones(len(self._data)) / np.concatenate(self._data).std()
        self._known: dict[bytes, list[Trace]] = {}

    @property
    def _data(self) -> list[Floats]:
        return [one.stacked(one.values[one.inside]) for one in self.records]

    def align(self, x: Floats) -> None:
        """Move the windows and the blind times to the fitted delay, since nothing is predicted beyond them."""
        if self._fits_delay:
            with suppress(InputError):  # a fit to noise may have put them outside the record
                delay_s = x[self._count] / self._rig.resonator.kappa
                self.records = [Aligned.of(m.shot, m.record, m.acquisition, delay_s) for m in self._measurements]

    def start(self) -> Floats:
        """The rig as given, with the best of a range of nutations: the echo is periodic in that."""
        delay = [self.records[0].delay_s * self._rig.resonator.kappa] * self._fits_delay
        x = np.append(np.zeros(self._count), delay)
        for index, name in enumerate(self.free.names):
            if name in ("drive_per_volt", "coupling_hz"):
                trials = [x + shift * np.eye(len(x))[index] for shift in _NUTATIONS]
                x = min(trials, key=lambda trial: float((self._residual(trial) ** 2).sum()))
                break
        return x

    def refined(self, x: Floats) -> Floats:
        reach = np.append(np.full(self._count, _REACH), [np.inf] * self._fits_delay)
        found = least_squares(self._residual, x, self.slopes, bounds=(-reach, reach), xtol=1e-5, ftol=1e-9, max_nfev=25)
        return np.asarray(found.x, float)

    def slopes(self, x: Floats) -> Floats:
        steps = _STEP * np.eye(len(x))
        return np.column_stack([self._residual(x + step) - self._residual(x - step) for step in steps]) / (2 * _STEP)

    def residuals(self, x: Floats) -> list[Floats]:
        """Of each record, stacked, in its own unit."""
        parts = np.split(self._residual(x), np.cumsum([len(data) for data in self._data])[:-1])
        return [part / weight for part, weight in zip(parts, self._weights, strict=True)]

    def signal(self, x: Floats) -> float:
        """The size of what the fit explains, in units of the noise once the records are weighted by that."""
        return math.sqrt(max((self._joined(self._data) ** 2).sum() - (self._residual(x) ** 2).sum(), 0))

    def weigh_by_noise(self, x: Floats) -> list[Noise]:
        """Weight each record by the noise that the fit at x leaves in it, and return those noises."""
        records = self.records
        noises = [given_noise(one) or noise_of(one, rest) for one, rest in zip(records, self.residuals(x), strict=True)]
        self._weights = np.sqrt([one.interval_s / noise.level for one, noise in zip(records, noises, strict=True)])
        return noises

    def fields(self, x: Floats, gain: complex = 1) -> list[Floats]:
        """What each record would show, stacked."""
        fields = []
        for one, trace in zip(self.records, self._traces(x), strict=True):
            delay = x[self._count] / self._rig.resonator.kappa if one.acquisition.delay_s is None else one.delay_s
            fields.append(one.seen(gain * Template(one, trace).at(delay)))
        return fields

    def _residual(self, x: Floats) -> Floats:
        """At the best complex gain."""
        return LinearFit.of(self._joined(self._data), [self._joined(self.fields(x, gain)) for gain in (1, 1j)]).residual

    def _joined(self, parts: Sequence[Floats]) -> Floats:
        """One weighted vector of all records, each channel without its baseline."""
        channels = [part.reshape(1 + one.both, -1) for one, part in zip(self.records, parts, strict=True)]
        flat = [(part - part.mean(axis=1, keepdims=True)).ravel() for part in channels]
        return np.concatenate([weight * part for weight, part in zip(self._weights, flat, strict=True)])

    def _traces(self, x: Floats) -> list[Trace]:
        if (key := x[: self._count].tobytes()) not in self._known:
            if len(self._known) > 2:
                self._known.clear()
            rig = self._rig.merged(self.free.changes(x))
            self._known[key] = [_whole_field(one.shot.played_on(rig), self._progress) for one in self.records]
        return self._known[key]


def _whole_field(shot: Shot, progress: Progress | None) -> Trace:
    """In the windows, ring-down included, since a record holds it."""
    _, solution = solve_cycle(shot, Ensemble.under(shot.rig, shot.sequence), relaxation=True, progress=progress)
    return read_echoes(shot.rig, solution.whole(), shot.windows_s)[1]
