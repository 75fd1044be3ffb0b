"""Fit fields of the rig to measured echoes through the full model, with the waveforms as they were played."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
from pydantic import ValidationError
from scipy.optimize import least_squares
from scipy.stats import f as fisher

from pulses.arrays import Floats, Samples
from pulses.errors import InputError
from pulses.figures.echoes import Trace, read_echoes
from pulses.figures.prediction import solve_cycle
from pulses.line.played import played_drive
from pulses.measure.alignment import Acquisition, Aligned
from pulses.measure.digitiser import Record
from pulses.measure.receiver_fit import LinearFit, Template, as_real, as_record, band_of, chi_squared
from pulses.measure.verdict import Curve
from pulses.solver.cavity import empty_field
from pulses.solver.ensemble import Ensemble
from pulses.solver.solve import Progress
from pulses.spec.rig import Rig
from pulses.waveform.shot import Shot

RigField = Literal[
    "drive_per_volt", "kappa_per_s", "detuning_hz", "kerr_hz", "t2_s", "t1_s", "count", "coupling_hz",
    "coupling_spread", "center_hz", "width_hz",
]  # fmt: skip
_PLACES = {"drive_per_volt": ("line",), "center_hz": ("spins", "offsets"), "width_hz": ("spins", "offsets")}
_PLACES |= dict.fromkeys(("kappa_per_s", "detuning_hz", "kerr_hz"), ("resonator",))
_STEP = 0.01
"""For derivatives, in a field's own scale. The solver's own choices make it rough far below this."""
_MODEL_ERROR = 3e-4
_UNCONSTRAINED = 0.25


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


class _Fields:
    """The fitted fields as numbers of order one: logarithms of the positive ones, and multiples of a scale."""

    def __init__(self, rig: Rig, names: Sequence[RigField], peak_photons: float) -> None:
        linewidth = rig.resonator.kappa / math.tau
        self.names = list(names)
        self._scales = {
            "detuning_hz": linewidth,
            "center_hz": linewidth,
            "kerr_hz": linewidth / peak_photons,
            "coupling_spread": 0.5,
        }
        derived = {"drive_per_volt": rig.drive_per_volt, "kappa_per_s": rig.resonator.kappa}
        self._starts: dict[str, Any] = {}
        for name in names:
            holder: Any = rig
            for part in _PLACES.get(name, ("spins",)):
                holder = getattr(holder, part)
            self._starts[name] = derived.get(name) or getattr(holder, name, None)
            if not isinstance(self._starts[name], float):
                raise InputError(
                    "fields", f"the rig has no number for {name} to start from; give one in rig", value=name
                )

    def values(self, x: Floats) -> dict[str, float]:
        return {
            name: float(start + step * self._scales[name] if name in self._scales else start * math.exp(step))
            for (name, start), step in zip(self._starts.items(), x, strict=False)
        }

    def changes(self, x: Floats) -> dict[str, Any]:
        changes: dict[str, Any] = {}
        for name, value in self.values(x).items():
            table = changes
            for part in _PLACES.get(name, ("spins",)):
                table = table.setdefault(part, {})
            table[name] = abs(value) if name == "coupling_spread" else value
        return changes

    def errors(self, x: Floats, spreads: Floats) -> dict[str, float]:
        values = self.values(x)
        return {n: float(s * self._scales.get(n, values[n])) for n, s in zip(self.names, spreads, strict=False)}


def fit_rig(
    rig: Rig, measurements: Sequence[Measurement], fields: Sequence[RigField], progress: Progress | None = None
) -> RigFit:
    """The records share one receiver: a gain, a phase and a delay, which are fitted too. Each has its own baseline.

    Raises `InputError` if the records do not fix a field, or hold no echo.
    """
    records = [Aligned.of(m.shot, m.record, m.acquisition) for m in measurements]
    first = measurements[0].shot
    strongest = empty_field(rig.resonator, played_drive(rig, first.program), np.array([first.duration_s])).peak[0]
    free = _Fields(rig, list(dict.fromkeys(fields)), max(strongest**2 / 4, 1.0))
    both = [np.iscomplexobj(one.values) for one in records]
    data = [as_real(one.values[one.inside], two) for one, two in zip(records, both, strict=True)]
    ends, count = np.cumsum([len(part) for part in data])[:-1], len(free.names)
    fits_delay, time_scale = any(m.acquisition.delay_s is None for m in measurements), 1 / rig.resonator.kappa
    known: dict[bytes, list[Trace]] = {}

    def traces(x: Floats) -> list[Trace]:
        if (key := x[:count].tobytes()) not in known:
            if len(known) > 2:
                known.clear()
            known[key] = [_whole_field(rig.merged(free.changes(x)), m.shot, progress) for m in measurements]
        return known[key]

    def fields_at(x: Floats) -> list[Any]:
        delays = (x[count] * time_scale if one.acquisition.delay_s is None else one.delay_s for one in records)
        templates = [Template(one, trace) for one, trace in zip(records, traces(x), strict=True)]
        return [template.at(delay) * template.carrier for template, delay in zip(templates, delays, strict=True)]

    def centred(part: Floats, two: bool) -> Floats:
        halves = part.reshape(1 + two, -1)
        return np.asarray(halves - halves.mean(axis=1, keepdims=True), float).ravel()

    weights = np.ones(len(records)) / np.concatenate(data).std()

    def residual(x: Floats) -> Floats:
        def joined(parts: Sequence[Floats]) -> Floats:
            return np.concatenate([w * centred(part, two) for w, part, two in zip(weights, parts, both, strict=True)])

        signals = fields_at(x)
        columns = [joined([as_real(u * s, two) for s, two in zip(signals, both, strict=True)]) for u in (1, 1j)]
        return LinearFit.of(joined(data), columns).residual

    def slopes(x: Floats) -> Floats:
        return np.column_stack(
            [(residual(x + step) - residual(x - step)) / (2 * _STEP) for step in _STEP * np.eye(len(x))]
        )

    def parts_of(x: Floats) -> list[Any]:
        return [as_record(r / w, two) for r, w, two in zip(np.split(residual(x), ends), weights, both, strict=True)]

    x = np.append(np.zeros(count), [records[0].delay_s / time_scale] if fits_delay else [])
    try:
        for index in [k for k, name in enumerate(free.names) if name in ("drive_per_volt", "coupling_hz")][:1]:
            trials = [x + shift * np.eye(len(x))[index] for shift in np.linspace(-0.6, 0.6, 9)]
            x = min(trials, key=lambda trial: float((residual(trial) ** 2).sum()))
        for _ in range(2):  # the second time, each record is weighted by its own noise
            reach = np.append(np.full(count, 3.0), [np.inf] * fits_delay)
            x = least_squares(residual, x, slopes, bounds=(-reach, reach), xtol=1e-5, ftol=1e-9, max_nfev=25).x
            bands = [band_of(one.spectrum(s), 0.99) for one, s in zip(records, fields_at(x), strict=True)]
            found = zip(records, parts_of(x), traces(x), bands, strict=True)
            noises = [
                one.noise(rest, _fitted(one, rest), one.idle_stretches(rest, trace), band)[0]
                for one, rest, trace, band in found
            ]
            weights = np.sqrt([one.interval_s / noise.level for one, noise in zip(records, noises, strict=True)])
        jacobian, rests = slopes(x), parts_of(x)
    except ValidationError as error:
        reason = error.errors()[0]["msg"]
        raise InputError("fields", f"the fit ran into an unphysical rig ({reason}); fit fewer fields") from None

    signal = math.sqrt(
        max(
            sum(w**2 * (centred(d, two) ** 2).sum() for w, d, two in zip(weights, data, both, strict=True))
            - (residual(x) ** 2).sum(),
            0,
        )
    )
    if signal < 8:
        raise InputError(
            "dataset_id", f"the echo stands only {signal:.2g} times above the noise, too little to fit; average more"
        )
    checks = [
        chi_squared(one.spectrum(r), n, 1.5 * b, 2) for one, r, n, b in zip(records, rests, noises, bands, strict=True)
    ]
    freedom = max(1, sum(dof for _, dof in checks) - len(x) - 2)
    reduced = sum(value * dof for value, dof in checks) / freedom
    poor = fisher.sf(reduced, freedom, 2 / max(noise.relative_error for noise in noises) ** 2) < 1e-3
    variance = (reduced if poor else 1.0) + (_MODEL_ERROR * signal) ** 2
    spreads = np.sqrt(variance * np.diag(np.linalg.inv(jacobian.T @ jacobian + 1e-6 * np.eye(len(x)))))
    loose = [name for k, name in enumerate(free.names) if spreads[k] > _UNCONSTRAINED or abs(x[k]) > 2.99]
    if loose:
        raise InputError(
            "fields",
            f"these records do not fix {' and '.join(loose)}. The receiver's gain is free, so a field must change an "
            "echo's shape, or its size from one record to another; add records with other pulses or delays, "
            "average more, or fit fewer fields",
            value=loose,
        )
    misfit = f"The best rig still misses the records (reduced χ² {reduced:.3g}), so another field is wrong too."
    curves = [
        Curve.of(one.times[one.inside], one.values[one.inside], r, 5000) for one, r in zip(records, rests, strict=True)
    ]
    values = {name: abs(value) if name == "coupling_spread" else value for name, value in free.values(x).items()}
    return RigFit(values, free.errors(x, spreads), free.changes(x), reduced, curves, [misfit] if poor else [])


def _fitted(record: Aligned, residual: Samples) -> Samples:
    """The fitted field without its baseline, which is taken to be the fit's median."""
    fitted = record.values[record.inside] - residual
    return np.asarray(
        fitted - (np.median(fitted.real) + (1j * np.median(fitted.imag) if np.iscomplexobj(fitted) else 0))
    )


def _whole_field(rig: Rig, shot: Shot, progress: Progress | None) -> Trace:
    """In the windows, ring-down included, since a record holds it."""
    played = replace(shot, rig=rig)
    _, solution = solve_cycle(
        played, Ensemble.of(rig, shot.sequence.repetition_rate_hz), relaxation=True, progress=progress
    )
    return read_echoes(rig, replace(solution, echo=solution.echo + solution.empty), shot.windows_s)[1]
