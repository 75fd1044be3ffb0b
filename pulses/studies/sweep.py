"""A prediction over one or two numeric fields of a rig and a sequence."""

import difflib
import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from types import UnionType
from typing import Annotated, Any, TypeVar, Union, cast, get_args, get_origin

import numpy as np
from pydantic import BaseModel, BeforeValidator, Field, ValidationError

from pulses.arrays import Floats
from pulses.errors import InputError
from pulses.figures.prediction import Prediction, predict
from pulses.line.played import played_drive
from pulses.solver.cavity import peak_photons
from pulses.solver.solve import Progress
from pulses.spec.base import Column, Spec
from pulses.spec.rig import Rig
from pulses.spec.sequence import AnySequence
from pulses.waveform.grid import AwgGrid
from pulses.waveform.shot import Shot, compile_shot

MAX_POINTS = 10_000

Index = tuple[int, ...]
Resolve = Callable[[AnySequence, Rig], tuple[AnySequence, list[str]]]
"""Replaces references to stored designs, and returns its warnings."""
_Model = TypeVar("_Model", bound=BaseModel)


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
            report = _part(progress, done / len(points), 1 / len(points))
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
        if fault := _path_fault({"sequence": self.sequence, "rig": self.rig}, path):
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
        rig = _changed(self.rig, self._values(index, "rig"))
        sequence = _changed(self.sequence, self._values(index, "sequence"))
        compiling = 0.6 if sequence.compensate_back_action else 0.0
        if not self.hold_waveform or sequence not in held:
            held.clear()
            held[sequence] = self._compiled(sequence, self.rig if self.hold_waveform else rig, progress, compiling)
        shot, warnings = held[sequence]
        shot = replace(shot, rig=rig)
        prediction = predict(shot, relaxation=self.relaxation, progress=_part(progress, compiling, 1 - compiling))
        return shot, prediction, (*warnings, *prediction.warnings)

    def _compiled(self, sequence: AnySequence, rig: Rig, progress: Progress, share: float) -> tuple[Shot, list[str]]:
        grid = self.grid if isinstance(self.grid, AwgGrid) else self.grid(rig)
        sequence, warnings = self.resolve(sequence, rig) if self.resolve else (sequence, [])
        shot = compile_shot(rig, sequence, grid, relaxation=self.relaxation, progress=_part(progress, 0.0, share))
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


def _part(progress: Progress | None, start: float, length: float) -> Progress:
    return lambda share: progress(start + length * share) if progress else None


def _path_fault(roots: dict[str, BaseModel], path: str) -> str | None:
    """Why the path does not lead to a field that takes a number."""
    root, *steps = path.split(".")
    if root not in roots:
        return f"a path starts with {' or '.join(roots)}, as in sequence.tau_s"
    value: Any = roots[root]
    place, numeric = root, False
    for step in steps:
        if isinstance(value, BaseModel):
            fields = type(value).model_fields
            if step not in fields:
                close = difflib.get_close_matches(step.lower(), fields, 1)
                advice = f"did you mean {close[0]}?" if close else f"it has {', '.join(fields)}"
                return f"{place} has no field {step!r}; {advice}"
            value, numeric = getattr(value, step), _takes_number(fields[step].annotation)
        elif isinstance(value, tuple) and value:
            if step not in map(str, range(len(value))):
                return f"{place} is a list, so an index from 0 to {len(value) - 1} must follow it"
            value = value[int(step)]
            numeric = isinstance(value, int | float)
        elif isinstance(value, dict):  # the AWG's profile, whose names only the maker of the grid knows
            value, numeric = value.get(step), True
        else:
            return f"{place} has nothing within it"
        place = f"{place}.{step}"
    return None if numeric else "it is not a field that takes a number"


def _takes_number(annotation: Any) -> bool:
    origin, arguments = get_origin(annotation), get_args(annotation)
    if origin is Annotated:
        return _takes_number(arguments[0])
    return any(map(_takes_number, arguments)) if origin in (Union, UnionType) else annotation in (int, float)


def _changed(model: _Model, values: dict[str, float]) -> _Model:
    """The rig or the sequence with these values, validated as if the user had written it so."""
    if not values:
        return model
    data = model.model_dump(mode="json", exclude_none=True)
    changes: dict[str, Any] = {}
    for path, value in values.items():
        _, *steps = path.split(".")
        _put(changes, data, steps, int(value) if value.is_integer() and abs(value) < 2**53 else value)
    try:
        # Only the changes go to `merged`, so that a field replaces its alternatives.
        return cast(_Model, model.merged(changes)) if isinstance(model, Rig) else model.model_validate(data)
    except ValidationError as error:
        raise _refusal(error, values) from None


def _put(changes: dict[str, Any], data: Any, steps: list[str], value: float) -> None:
    """Set the value in `data`, and note in `changes` the field, or the whole list, that it alters."""
    key, *rest = steps
    step = int(key) if isinstance(data, list) else key
    if rest:
        _put(changes.setdefault(key, {}) if isinstance(data[step], dict) else {}, data[step], rest, value)
    else:
        data[step] = value
    if not isinstance(data[step], dict):
        changes[key] = data[step]


def _refusal(error: ValidationError, values: dict[str, float]) -> InputError:
    first = error.errors()[0]
    path = max(values, key=lambda path: len(set(path.split(".")).intersection(map(str, first["loc"]))))
    limit = next((bound for name, bound in first.get("ctx", {}).items() if name in ("gt", "ge", "lt", "le")), None)
    reason = first["msg"].removeprefix("Value error, ").replace("Input should", "it should")
    if limit is not None:  # pydantic writes 1e-12 out in full
        reason = f"{reason.rsplit(' ', 1)[0]} {limit:g}"
    return InputError(path, f"{values[path]:g} is refused: {reason}", value=values[path], limit=limit)
