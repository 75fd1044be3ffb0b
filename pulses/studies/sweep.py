"""A prediction over one or two numeric fields of a rig and a sequence."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Annotated

import numpy as np
from pydantic import BeforeValidator, Field

from pulses.arrays import Floats
from pulses.chain.played import played_drive
from pulses.compiler.shot import Shot, compile_shot
from pulses.errors import InputError
from pulses.prediction.prediction import Prediction, predict
from pulses.program.grid import AwgGrid
from pulses.progress import Progress, part
from pulses.solver.cavity import peak_photons
from pulses.spec.base import Column, Spec
from pulses.spec.rig import Rig
from pulses.spec.sequence import AnySequence
from pulses.studies.paths import changed, path_fault

MAX_POINTS = 10_000

Index = tuple[int, ...]
Resolve = Callable[[AnySequence, Rig], tuple[AnySequence, list[str]]]
"""Replaces references to stored designs, and returns its warnings."""


class SweepAxis(Spec):
    """Values for one field, or for several that move together."""

    fields: Annotated[
        tuple[Annotated[str, Field(max_length=200)], ...],
        Field(min_length=1, max_length=100),
        BeforeValidator(lambda value: [value] if isinstance(value, str) else value),
    ]
    """Dotted paths, such as `sequence.tau_s` or `rig.resonator.detuning_hz`. A single one needs no list."""
    values: Column


@dataclass(frozen=True, eq=False)
class Sweep:
    """Each figure has one dimension for each axis, in their order, and is NaN where it does not exist."""

    axes: tuple[SweepAxis, ...]
    snr: Floats
    ideal_snr: Floats
    effective_spins: Floats
    excited_spins: Floats
    min_spins: Floats
    peak_field: Floats
    """Of the largest echo."""
    peak_volts: Floats
    peak_photons: Floats
    """In a resonator without spins."""
    duration_s: Floats
    """Of the shot."""
    warnings: dict[Index, tuple[str, ...]]
    """Of the points that have any."""
    errors: dict[Index, InputError]
    """Why each point without figures cannot be played."""


def sweep(
    rig: Rig,
    sequence: AnySequence,
    grid: AwgGrid | Callable[[Rig], AwgGrid],
    axes: Iterable[SweepAxis],
    *,
    hold_waveform: bool = False,
    relaxation: bool = True,
    progress: Progress | None = None,
) -> Sweep:
    """Compile and predict at every point of one or two axes. A bad path raises `InputError` before any of them.

    To sweep a field that shapes the AWG's grid, give as `grid` a function from the rig to its grid.
    With `hold_waveform` the waveform is compiled for `rig` and played on each point's, as after a wrong
    calibration. `progress` is called with the share done, and may raise to abandon the work.
    """
    return SweepPlan(rig, sequence, grid, tuple(axes), hold_waveform, relaxation).run(progress)


@dataclass(frozen=True)
class SweepPlan:
    """A sweep whose axes have been checked."""

    rig: Rig
    sequence: AnySequence
    grid: AwgGrid | Callable[[Rig], AwgGrid]
    axes: tuple[SweepAxis, ...]
    hold_waveform: bool
    relaxation: bool
    resolve: Resolve | None = None

    def __post_init__(self) -> None:
        if len(self.axes) not in (1, 2):
            raise InputError("axes", f"give one or two axes, not {len(self.axes)}", value=len(self.axes), limit=2)
        if (points := math.prod(self.shape)) > MAX_POINTS:
            message = f"these make {points} points, and the limit is {MAX_POINTS}; use fewer values, or several sweeps"
            raise InputError("axes", message, value=points, limit=MAX_POINTS)
        seen: set[str] = set()
        for k, axis in enumerate(self.axes):
            for path in axis.fields:
                fault = "it is named twice; keep one" if path in seen else self._fault(path)
                if fault:
                    raise InputError(f"axes.{k}.fields", f"cannot sweep {path!r}: {fault}", value=path)
                seen.add(path)

    @property
    def shape(self) -> Index:
        return tuple(len(axis.values) for axis in self.axes)

    def run(self, progress: Progress | None = None) -> Sweep:
        figures = {name: np.full(self.shape, np.nan) for name in _FIGURES}
        warnings: dict[Index, tuple[str, ...]] = {}
        errors: dict[Index, InputError] = {}
        held: dict[AnySequence, tuple[Shot, list[str]]] = {}
        # Points that share a held waveform come in a row, so that only one needs to be kept.
        points = sorted(np.ndindex(self.shape), key=lambda index: list(self._values(index, "sequence").values()))
        for done, index in enumerate(points):
            report = part(progress, done / len(points), 1 / len(points))
            report(0.0)
            try:
                shot, prediction, found = self._point(index, held, report)
            except InputError as error:
                error.__context__ = None  # its frames hold the point's arrays
                errors[index] = error.with_traceback(None)
                continue
            for name, read in _FIGURES.items():
                figures[name][index] = read(shot, prediction)
            if found:
                warnings[index] = found
        warnings, errors = dict(sorted(warnings.items())), dict(sorted(errors.items()))
        return Sweep(self.axes, warnings=warnings, errors=errors, **figures)

    def _fault(self, path: str) -> str | None:
        if fault := path_fault({"sequence": self.sequence, "rig": self.rig}, path):
            return fault
        if not path.startswith("rig.awg."):
            return None
        if self.hold_waveform:
            return "the AWG's settings are part of the waveform, which hold_waveform keeps as it is"
        if isinstance(self.grid, AwgGrid):
            name = path.split(".")[2]
            if name in ("sample_rate_hz", "profile") or (name == "max_volts" and self.grid.max_code):
                return "it shapes the AWG's grid, so give as grid a function of the rig, such as service.awg_grid"
        return None

    def _values(self, index: Index, root: str) -> dict[str, float]:
        places = zip(self.axes, index, strict=True)
        return {path: axis.values[k] for axis, k in places for path in axis.fields if path.startswith(f"{root}.")}

    def _point(
        self, index: Index, held: dict[AnySequence, tuple[Shot, list[str]]], progress: Progress
    ) -> tuple[Shot, Prediction, tuple[str, ...]]:
        rig = changed(self.rig, self._values(index, "rig"))
        sequence = changed(self.sequence, self._values(index, "sequence"))
        compiling = 0.6 if sequence.compensate_back_action else 0.0
        if not self.hold_waveform or sequence not in held:
            held.clear()
            held[sequence] = self._compiled(sequence, self.rig if self.hold_waveform else rig, progress, compiling)
        shot, warnings = held[sequence]
        shot = shot.played_on(rig)
        prediction = predict(shot, relaxation=self.relaxation, progress=part(progress, compiling, 1 - compiling))
        return shot, prediction, (*warnings, *prediction.warnings)

    def _compiled(self, sequence: AnySequence, rig: Rig, progress: Progress, share: float) -> tuple[Shot, list[str]]:
        grid = self.grid if isinstance(self.grid, AwgGrid) else self.grid(rig)
        sequence, warnings = self.resolve(sequence, rig) if self.resolve else (sequence, [])
        shot = compile_shot(rig, sequence, grid, relaxation=self.relaxation, progress=part(progress, 0.0, share))
        return shot, warnings


_FIGURES: dict[str, Callable[[Shot, Prediction], float]] = {
    "snr": lambda _, found: found.snr,
    "ideal_snr": lambda _, found: found.ideal_snr,
    "effective_spins": lambda _, found: found.effective_spins,
    "excited_spins": lambda _, found: found.excited_spins,
    "min_spins": lambda _, found: math.nan if found.min_spins is None else found.min_spins,
    "peak_field": lambda _, found: max((echo.peak_field for echo in found.echoes), default=math.nan),
    "peak_volts": lambda shot, _: shot.program.peak_volts,
    "peak_photons": lambda shot, _: peak_photons(shot.rig.resonator, played_drive(shot.rig, shot.program)),
    "duration_s": lambda shot, _: shot.duration_s,
}
