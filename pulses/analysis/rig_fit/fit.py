"""Fit fields of the rig to measured echoes through the full model, with the waveforms as they were played."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from pydantic import ValidationError
from scipy.optimize import least_squares
from scipy.stats import f as fisher

from pulses.analysis.records.alignment import Acquisition, Aligned
from pulses.analysis.records.curve import Curve
from pulses.analysis.records.digitiser import Record
from pulses.analysis.records.noise import Noise
from pulses.analysis.records.receiver_fit import LinearFit, Template, as_real, as_record, band_of, chi_squared
from pulses.analysis.rig_fit.fields import FreeFields, RigField
from pulses.arrays import Floats, Samples, centre
from pulses.chain.played import played_drive
from pulses.compiler.shot import Shot
from pulses.errors import InputError
from pulses.prediction import Trace, read_echoes, solve_cycle
from pulses.progress import Progress
from pulses.solver import Ensemble, peak_photons
from pulses.spec.rig import Rig

_STEP = 0.01
"""For derivatives, in a field's own scale. The solver's own choices make it rough far below this."""
_MODEL_ERROR = 3e-4
_UNCONSTRAINED = 0.25
_REACH = 3.0
"""How far a field may move, in its own scale."""
_FAINTEST = 8.0


@dataclass(frozen=True)
class Measurement:
    shot: Shot
    record: Record
    acquisition: Acquisition


@dataclass(frozen=True)
class RigFit:
    values: dict[str, float]
    errors: dict[str, float]
    rig_changes: dict[str, Any]
    reduced_chi2: float
    curves: list[Curve]
    warnings: list[str]


def fit_rig(
    rig: Rig, measurements: Sequence[Measurement], fields: Sequence[RigField], progress: Progress | None = None
) -> RigFit:
    """The records share one receiver: a gain, a phase and a delay, which are fitted too. Each has its own baseline.

    Raises `InputError` if the records do not fix a field, or hold no echo.
    """
    model = _Model(rig, measurements, fields, progress)
    try:
        x = model.start()
        for _ in range(2):  # the second time, each record is weighted by its own noise
            x = model.refined(x)
            noises, bands = model.noises(x)
            model.weigh_by(noises)
        jacobian, rests, signal = model.slopes(x), model.residuals(x), model.signal(x)
    except ValidationError as error:
        reason = error.errors()[0]["msg"]
        raise InputError("fields", f"the fit ran into an unphysical rig ({reason}); fit fewer fields") from None
    if signal < _FAINTEST:
        message = f"the echo stands only {signal:.2g} times above the noise, too little to fit; average more"
        raise InputError("dataset_id", message)

    records, free = model.records, model.free
    checks = [
        chi_squared(one.spectrum(r), n, 1.5 * b, 2) for one, r, n, b in zip(records, rests, noises, bands, strict=True)
    ]
    freedom = max(1, sum(dof for _, dof in checks) - len(x) - 2)
    reduced = sum(value * dof for value, dof in checks) / freedom
    poor = fisher.sf(reduced, freedom, 2 / max(noise.relative_error for noise in noises) ** 2) < 1e-3
    variance = (reduced if poor else 1.0) + (_MODEL_ERROR * signal) ** 2
    spreads = np.sqrt(variance * np.diag(np.linalg.inv(jacobian.T @ jacobian + 1e-6 * np.eye(len(x)))))
    _check_fixed(free.names, x, spreads)
    misfit = f"The best rig still misses the records (reduced χ² {reduced:.3g}), so another field is wrong too."
    curves = [
        Curve.of(one.times[one.inside], one.values[one.inside], r, 5000) for one, r in zip(records, rests, strict=True)
    ]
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
        self.records = [Aligned.of(m.shot, m.record, m.acquisition) for m in measurements]
        photons = peak_photons(rig.resonator, played_drive(rig, first.program))
        self.free = FreeFields(rig, list(dict.fromkeys(fields)), max(photons, 1.0))
        self._count = len(self.free.names)
        self._fits_delay = any(m.acquisition.delay_s is None for m in measurements)
        self._both = [np.iscomplexobj(one.values) for one in self.records]
        self._data = [one.values[one.inside] for one in self.records]
        stacked = [as_real(part, both) for part, both in zip(self._data, self._both, strict=True)]
        self._ends = np.cumsum([len(part) for part in stacked])[:-1]
        self._weights = np.ones(len(stacked)) / np.concatenate(stacked).std()
        self._known: dict[bytes, list[Trace]] = {}

    def start(self) -> Floats:
        """The rig as given, with the best of a range of nutations: the echo is periodic in that."""
        delay = [self.records[0].delay_s * self._rig.resonator.kappa] * self._fits_delay
        x = np.append(np.zeros(self._count), delay)
        for index, name in enumerate(self.free.names):
            if name in ("drive_per_volt", "coupling_hz"):
                trials = [x + shift * np.eye(len(x))[index] for shift in np.linspace(-0.6, 0.6, 9)]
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

    def residuals(self, x: Floats) -> list[Samples]:
        """Of each record, in its own unit."""
        parts = zip(np.split(self._residual(x), self._ends), self._weights, self._both, strict=True)
        return [as_record(part / weight, both) for part, weight, both in parts]

    def signal(self, x: Floats) -> float:
        """The size of what the fit explains, in units of the noise once the records are weighted by that."""
        return math.sqrt(max((self._joined(self._data) ** 2).sum() - (self._residual(x) ** 2).sum(), 0))

    def noises(self, x: Floats) -> tuple[list[Noise], list[float]]:
        """Each record's noise, and the band that its echo fills."""
        noises, bands = [], []
        parts = zip(self.records, self._data, self.residuals(x), self._fields(x), self._traces(x), strict=True)
        for one, data, rest, field, trace in parts:
            bands.append(band_of(one.spectrum(field), 0.99))
            fitted = data - rest - centre(data - rest)
            noises.append(one.noise(rest, fitted, one.idle_stretches(rest, trace), bands[-1])[0])
        return noises, bands

    def weigh_by(self, noises: Sequence[Noise]) -> None:
        self._weights = np.sqrt([one.interval_s / noise.level for one, noise in zip(self.records, noises, strict=True)])

    def _residual(self, x: Floats) -> Floats:
        """At the best complex gain."""
        fields = self._fields(x)
        columns = [self._joined([unit * field for field in fields]) for unit in (1, 1j)]
        return LinearFit.of(self._joined(self._data), columns).residual

    def _joined(self, parts: Sequence[Samples]) -> Floats:
        """One weighted vector of all records, each without its baseline."""
        weighted = zip(self._weights, parts, self._both, strict=True)
        return np.concatenate([weight * as_real(part - part.mean(), both) for weight, part, both in weighted])

    def _fields(self, x: Floats) -> list[Samples]:
        fields = []
        for one, trace in zip(self.records, self._traces(x), strict=True):
            template = Template(one, trace)
            delay = x[self._count] / self._rig.resonator.kappa if one.acquisition.delay_s is None else one.delay_s
            fields.append(template.at(delay) * template.carrier)
        return fields

    def _traces(self, x: Floats) -> list[Trace]:
        if (key := x[: self._count].tobytes()) not in self._known:
            if len(self._known) > 2:
                self._known.clear()
            rig = self._rig.merged(self.free.changes(x))
            self._known[key] = [_whole_field(one.shot.played_on(rig), self._progress) for one in self.records]
        return self._known[key]


def _whole_field(shot: Shot, progress: Progress | None) -> Trace:
    """In the windows, ring-down included, since a record holds it."""
    ensemble = Ensemble.of(shot.rig, shot.sequence.repetition_rate_hz)
    _, solution = solve_cycle(shot, ensemble, relaxation=True, progress=progress)
    return read_echoes(shot.rig, solution.whole(), shot.windows_s)[1]
