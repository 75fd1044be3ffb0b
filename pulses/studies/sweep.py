"""A prediction over one or two numeric fields of a rig and a sequence."""

import dataclasses
import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np

from pulses.arrays import Floats
from pulses.chain import played_drive
from pulses.compiler import Shot, compile_shot
from pulses.errors import InputError
from pulses.prediction import Prediction, predict
from pulses.program import AwgGrid
from pulses.progress import Progress, part
from pulses.solver import Choice, peak_photons
from pulses.spec.paths import changed, path_fault
from pulses.spec.rig import Rig
from pulses.spec.scan import SweepAxis
from pulses.spec.sequence import AnySequence

MAX_POINTS = 10_000
"""Even the quickest predictions take minutes for so many."""
_COMPILING = 0.6
"""The share of a point's work that compiling takes, where it runs the solver to compensate back-action."""

Index = tuple[int, ...]
Resolve = Callable[[AnySequence, Rig], tuple[AnySequence, list[str]]]
"""Replaces references to stored designs, and returns its warnings."""


def _no_figures() -> Floats:
    return np.empty(0)


@dataclass(frozen=True, eq=False)
class Sweep:
    """The figures of a `Prediction` at every point of a sweep.

    Each array has one dimension for each axis, in their order, and holds NaN where the figure does not exist.
    """

    axes: tuple[SweepAxis, ...]
    snr: Floats
    ideal_snr: Floats
    effective_spins: Floats
    excited_spins: Floats
    min_spins: Floats
    peak_field: Floats
    """The largest |E| of any echo."""
    peak_volts: Floats
    peak_photons: Floats
    """The most photons that the resonator holds, without spins."""
    duration_s: Floats
    """The length of the shot."""
    warnings: dict[Index, tuple[str, ...]]
    """The warnings of each point that has any, by its index."""
    errors: dict[Index, InputError]
    """Why each point without figures cannot be played, by its index."""
    snr_per_root_s: Floats = dataclasses.field(default_factory=_no_figures)
    spins_per_root_hz: Floats = dataclasses.field(default_factory=_no_figures)
    echo_x: Floats = dataclasses.field(default_factory=_no_figures)
    """∫X dt over the window of the echo that `echo_index` picks, in s."""
    echo_y: Floats = dataclasses.field(default_factory=_no_figures)
    """∫Y dt likewise."""


def sweep(
    rig: Rig,
    sequence: AnySequence,
    grid: AwgGrid | Callable[[Rig], AwgGrid],
    axes: Iterable[SweepAxis],
    *,
    hold_waveform: bool = False,
    relaxation: bool = True,
    echo_index: int = 0,
    method: Choice = "auto",
    progress: Progress | None = None,
) -> Sweep:
    """Compile and predict at every point of one or two axes.

    Args:
        rig: The rig before any axis acts on it.
        sequence: The sequence before any axis acts on it. Its `initial_state` holds at every point.
        grid: The AWG's grid. To sweep a field that shapes the grid, give a function from a rig to its grid.
        axes: One or two axes, with at most 10 000 points in all.
        hold_waveform: Compile the waveform for `rig` and play it on each point's rig, as after a wrong calibration.
        relaxation: Whether T1, T2 and the Purcell rate act during a shot.
        echo_index: Which echo gives `echo_x` and `echo_y`. The first is 0, and the last is −1.
        method: Forces the `pathways` or the `stepping` solver at every point.
        progress: It is called with the share done, at least once for each point. It may raise to abandon the work.

    Returns:
        The figures. A point that cannot be played has an entry in `errors` instead.

    Raises:
        InputError: An axis names no field that can be swept, or there are too many points. Nothing has been
            computed then.
    """
    plan = SweepPlan(rig, sequence, grid, tuple(axes), hold_waveform, relaxation, None, echo_index, method)
    return plan.run(progress)


@dataclass(frozen=True)
class SweepPlan:
    """A sweep that has not run yet, with the arguments of `sweep`. Making one checks its axes."""

    rig: Rig
    sequence: AnySequence
    grid: AwgGrid | Callable[[Rig], AwgGrid]
    axes: tuple[SweepAxis, ...]
    hold_waveform: bool
    relaxation: bool
    resolve: Resolve | None = None
    echo_index: int = 0
    method: Choice = "auto"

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
        """The number of values on each axis."""
        return tuple(len(axis.values) for axis in self.axes)

    def run(self, progress: Progress | None = None) -> Sweep:
        """Compute every point, and call `progress` before each."""
        figures = {name: np.full(self.shape, np.nan) for name in (*_PREDICTED, *_FIGURES, *_SIGNED)}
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
            for name in _PREDICTED:
                figures[name][index] = getattr(prediction, name)  # None becomes NaN
            for name, read in _FIGURES.items():
                figures[name][index] = read(shot, prediction)
            if -len(prediction.echoes) <= self.echo_index < len(prediction.echoes):
                for name in _SIGNED:
                    figures[name][index] = getattr(prediction.echoes[self.echo_index], name)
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
        compiling = _COMPILING if sequence.compensate_back_action else 0.0
        if not self.hold_waveform or sequence not in held:
            held.clear()
            held[sequence] = self._compiled(sequence, self.rig if self.hold_waveform else rig, progress, compiling)
        shot, warnings = held[sequence]
        shot = shot.played_on(rig)
        solving = part(progress, compiling, 1 - compiling)
        prediction = predict(shot, relaxation=self.relaxation, method=self.method, progress=solving)
        return shot, prediction, (*warnings, *prediction.warnings)

    def _compiled(self, sequence: AnySequence, rig: Rig, progress: Progress, share: float) -> tuple[Shot, list[str]]:
        grid = self.grid if isinstance(self.grid, AwgGrid) else self.grid(rig)
        sequence, warnings = self.resolve(sequence, rig) if self.resolve else (sequence, [])
        shot = compile_shot(rig, sequence, grid, relaxation=self.relaxation, progress=part(progress, 0.0, share))
        return shot, warnings


_PREDICTED = (
    "snr",
    "ideal_snr",
    "effective_spins",
    "excited_spins",
    "min_spins",
    "snr_per_root_s",
    "spins_per_root_hz",
)
_SIGNED = ("echo_x", "echo_y")
_FIGURES: dict[str, Callable[[Shot, Prediction], float]] = {
    "peak_field": lambda _, found: max((echo.peak_field for echo in found.echoes), default=math.nan),
    "peak_volts": lambda shot, _: shot.program.peak_volts,
    "peak_photons": lambda shot, _: peak_photons(shot.rig.resonator, played_drive(shot.rig, shot.program)),
    "duration_s": lambda shot, _: shot.duration_s,
}
