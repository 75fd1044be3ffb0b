"""One universal rotation over a range of offsets and couplings."""

import math
from collections.abc import Iterator
from contextlib import suppress
from copy import copy
from typing import Any, cast

import numpy as np

from pulses import model
from pulses.arrays import Floats
from pulses.compiler import Shot, bump, compile_pulse, duration_of, fewest_samples
from pulses.design.goals.base import Pursuit, Shape
from pulses.design.goals.room import check_room
from pulses.design.goals.rotation.baselines import ordinary_rotations
from pulses.design.judging.judge import waveform_figures
from pulses.design.judging.result import Figures, Judged
from pulses.design.optimiser.channel import Channel
from pulses.design.optimiser.families import FourierField, drive_for
from pulses.design.optimiser.hardware import ROUGH, Effort, Hardware, bump_pi_s
from pulses.design.optimiser.objectives.rotation import RotationObjective
from pulses.design.optimiser.problem import Problem
from pulses.design.optimiser.search import Candidate
from pulses.errors import InputError, rounded, si
from pulses.prediction import shot_map
from pulses.program import AwgGrid
from pulses.progress import Progress
from pulses.solver import condense, coupling_range, nodes_for
from pulses.spec.goals import RotationGoal
from pulses.spec.pulse import AnyPulse, FourierPulse
from pulses.spec.rig import Rig

_POINTS = 61
"""The fidelity is reported on this many even points over each range, ends included."""
_WILDEST_START = 2.0
"""A random start may exceed the limit on the drive by this factor."""
_WIDEST_RANGE = 300.0
"""The most radians that the outermost spins may precess during the pulse. A spline could not follow more."""
_MOST_TURNS = 128
"""In the time of so many of the fastest 180° turns, the drive can do more than the knots of a spline can steer."""
_POOR, _FAIR, _GOOD, _EXCELLENT = 0.9, 0.99, 0.999, 0.9999
"""Fidelities. Unless the goal gives `min_fidelity`, a design under the first fails and one under the second earns a
warning. From the third on, longer pulses are tried only while they gain. The last ends the search."""
RANGE_IN_PULSES = 0.3
"""In 1 / (the shortest bump of 180°). A rotation of the usual length can hold over offsets of this much either way."""
_WIDEST_SPREAD = 0.5
"""Of the coupling. A rotation of that length can bear this much, and a sample's couplings may span decades."""


class RotationPursuit(Pursuit):
    """The pursuit of a `RotationGoal` in one family, by a pulse of `duration_s`. A start has no setting.

    That is the longest pulse that is of use. Its `ladder` leads up to it from the shortest.
    """

    figure, usual_starts = "fidelity", 12
    shapes: tuple[Shape, ...] = ("bump", "square", "composite", "chirp")

    def __init__(self, rig: Rig, goal: RotationGoal, grid: AwgGrid) -> None:
        half_width_hz, self._narrowed = rig.resonator.kappa / 2 / math.tau, []
        most_hz = rounded(RANGE_IN_PULSES / bump_pi_s(rig, grid)) if goal.offset_range_hz is None else math.inf
        if most_hz < half_width_hz:
            goal = goal.model_copy(update={"offset_range_hz": most_hz})
            self._narrowed.append(f"offsets of ±{si(most_hz, 'Hz')}, since the drive is too weak for the linewidth")
        self.rig, self.goal, self.hardware = rig, goal, Hardware(rig, goal, grid)
        self.floor = ("min_fidelity", _POOR if goal.min_fidelity is None else goal.min_fidelity)
        self._fourier = goal.families()[0] == "fourier"
        self.takes_any_shape, self.usual_starts = not self._fourier, self.usual_starts * (3 if self._fourier else 1)
        self._range = math.tau * (half_width_hz if goal.offset_range_hz is None else goal.offset_range_hz)
        self._couplings = self._judged_couplings()

        hardware, angle = self.hardware, math.radians(min(goal.angle_deg, 360 - goal.angle_deg))
        check_room(hardware, angle, spline=not self._fourier)
        self._shortest_s = max(hardware.shortest_turn_s(angle), hardware.shortest_spline_s)
        if self._range * min(self._shortest_s, hardware.longest_s) > _WIDEST_RANGE:
            widest_hz = _WIDEST_RANGE / self._shortest_s / math.tau
            message = (
                f"offsets of ±{si(self._range / math.tau, 'Hz')} are too wide to control, even with the shortest "
                f"pulse of {si(self._shortest_s, 's')}; narrow them to well under ±{si(rounded(widest_hz), 'Hz')}"
            )
            raise InputError("offset_range_hz", message, value=self._range / math.tau, limit=widest_hz)
        # A Fourier pulse cannot undo more precession than its own amplitude.
        radians = min(_WIDEST_RANGE, goal.max_amplitude) if self._fourier else _WIDEST_RANGE
        followed_s = max(radians / self._range, 2 * self._shortest_s) if self._range else math.inf
        steered_s = _MOST_TURNS * max(hardware.shortest_turn_s(math.pi), hardware.shortest_spline_s)
        self.duration_s = hardware.whole_samples(min(followed_s, steered_s))

    def _judged_couplings(self) -> Floats:
        g0, spread = self.hardware.coupling, self.goal.coupling_spread
        if spread is not None:
            return np.unique(np.linspace(g0 * (1 - spread), g0 * (1 + spread), _POINTS))
        span = np.array(coupling_range(self.rig.spins))
        low, high = bearable = span.clip(g0 * (1 - _WIDEST_SPREAD), g0 * (1 + _WIDEST_SPREAD))
        if not np.allclose(span, bearable):
            shown = " to ".join(si(rounded(one / math.tau), "Hz") for one in bearable)
            self._narrowed.append(f"couplings of {shown}, since no pulse could bear all of the sample's")
        return np.unique(np.linspace(low, high, _POINTS))

    def _offsets(self, duration_s: float) -> Floats:
        """Even offsets that are close enough for a pulse of that length: a radian of precession apart, or less."""
        points = max(_POINTS, 2 * math.ceil(self._range * duration_s - 1e-6) + 1)
        return np.unique(np.linspace(-self._range, self._range, points))

    def ladder(self, earlier: Judged | None) -> list[Pursuit]:
        """Pulses of twice the shortest duration, or of an earlier design's, then each twice as long as the last.

        A looser limit only adds rungs at the top, so it cannot spoil what the lower ones find.
        """
        duration_s = duration_of(earlier.pulse) if earlier and earlier.pulse else 2 * self._shortest_s
        fewest = fewest_samples(FourierPulse(amplitude=0, a=[0.0] * (self.goal.harmonics + 1))) if self._fourier else 0
        duration_s = max(duration_s, self._shortest_s, fewest / self.hardware.grid.sample_rate_hz)
        rungs: list[Pursuit] = []
        while (whole_s := self.hardware.whole_samples(duration_s)) < self.duration_s:
            rungs.append(rung := copy(self))
            rung.duration_s, duration_s = whole_s, 2 * duration_s
        return [*rungs, self]

    def _strongest_amplitude(self) -> float:
        """The largest Fourier amplitude whose field the limits allow. A bump peaks at amplitude / (e g0 T)."""
        hardware, decay = self.hardware, self.rig.resonator.decay
        field = min(hardware.field_limit, hardware.drive_limit / (abs(decay) + 4 / self.duration_s))
        return min(self.goal.max_amplitude, math.e * field * hardware.coupling * self.duration_s)

    def problem(self, setting: Any, effort: Effort) -> Problem:
        """One pulse, on as few Gaussian points in coupling and offset as its rotations need."""
        goal, duration = self.goal, self.duration_s
        if self._fourier:
            peak = self._strongest_amplitude() / math.e
            steps = math.ceil(max(peak, self._range * duration, 8 * goal.harmonics) / effort.radians_per_step)
            family = FourierField(
                self.rig, duration, steps, harmonics=goal.harmonics, order=goal.order, most=goal.max_amplitude
            )
            channel = Channel(family, self.hardware.scenarios, self.hardware.limits(effort))
            nutation = peak * math.e * float(bump(np.linspace(0, 1, 100), goal.order).mean())
        else:
            channel = self.hardware.spline(duration, 2 * self._range, effort)
            fullest = min(channel.limits.field, channel.limits.drive / abs(channel.decays[0]))
            nutation = self.hardware.coupling * duration * fullest / 2
        tolerance = 1e-5 if effort.radians_per_step < ROUGH.radians_per_step else 1e-2
        spread = np.ptp(self._couplings) / (2 * self.hardware.coupling)
        rows = effort.couplings * (nodes_for(spread * nutation / 2, tolerance) + 2)
        couplings, shares = _gaussian_points(self._couplings, rows)
        columns = nodes_for(self._range * duration / 2, tolerance) + 4
        offsets, weights = _gaussian_points(self._offsets(duration), columns)
        a, b = model.rotation_column(goal.angle_deg, goal.phase_deg)
        wanted = a * np.exp(-0.5j * offsets * duration * goal.centred), b
        objective = RotationObjective(wanted, couplings, offsets, np.outer(shares, weights))
        return Problem([channel], objective, len(couplings))

    def random_starts(self, count: int, rng: np.random.Generator) -> list[Candidate[Any]]:
        """Normally distributed variables. A Fourier start also gets a strong amplitude and any axis."""
        problem = self.problem(None, ROUGH)
        size, starts = problem.channels[0].family.size, []
        for start in range(count):
            x = rng.normal(size=size) * rng.uniform(0.3, 1.0)
            if self._fourier:
                x[0] = math.asin(rng.uniform(0.6, 1) * self._strongest_amplitude() / self.goal.max_amplitude)
                x[1] = rng.uniform(0, 4 * math.pi)
                x[self.goal.harmonics + 2 :] *= start % 2  # many good pulses are symmetric in time
                x = self._tamed(x, problem.channels[0])
            starts.append(Candidate(None, problem, x))
        return starts

    def _tamed(self, x: Floats, channel: Channel) -> Floats:
        """A start far over the limit collapses to no pulse at all, so draw it towards a plain one until it is not."""
        goal, plain = self.goal, np.zeros(len(x))
        area = float(bump(np.linspace(0, 1, 1000), goal.order).mean()) * goal.max_amplitude
        plain[:2] = min(math.radians(goal.angle_deg) / area, x[0]), 2 * math.radians(goal.phase_deg % 360)
        for _ in range(12):
            if np.abs(drive_for(channel.family.recipe, x)).max() <= _WILDEST_START * channel.limits.drive:
                break
            x = plain + 0.8 * (x - plain)
        return x

    def start_from(self, earlier: Judged) -> Candidate[Any]:
        """The earlier pulse's own coefficients, or the spline that comes nearest to it."""
        problem, pulse = self.problem(None, ROUGH), earlier.pulse
        if pulse is None or (self._fourier and not isinstance(pulse, FourierPulse)):
            family = " in the family fourier" if self._fourier else ""
            raise InputError("start_from", f"this can only start from a design of the goal rotation{family}")
        if self._fourier and isinstance(pulse, FourierPulse):
            return Candidate(None, problem, cast(FourierField, problem.channels[0].family).variables_for(pulse))
        delay = (self.duration_s - duration_of(pulse)) / 2
        return Candidate(None, problem, self.hardware.variables_for(problem.channels[0], pulse, delay))

    def pulses(self, candidate: Candidate[Any]) -> list[AnyPulse]:
        """The one pulse: a `FourierPulse` or a `DrivePulse`."""
        if not self._fourier:
            return [self.hardware.drive_pulse(candidate.problem.channels[0], candidate.x)]
        return [cast(FourierField, candidate.problem.channels[0].family).pulse(candidate.x)]

    def judge(self, candidate: Candidate[Any], pulses: list[AnyPulse], progress: Progress) -> Judged:
        """The fidelity from a map of the quantised pulse."""
        return self._judged(compile_pulse(self.rig, pulses[0], self.hardware.grid), progress)

    def baseline(self, shape: Shape, progress: Progress) -> Judged | None:
        """The ordinary pulse of that shape that does best at a few of the couplings."""
        shots, goal = [], self.goal
        for pulse in ordinary_rotations(self.hardware, shape, goal.angle_deg, goal.phase_deg, self.duration_s):
            progress(0.0)
            with suppress(InputError):  # over a limit
                shots.append(compile_pulse(self.rig, pulse, self.hardware.grid))
        few = self._couplings[len(self._couplings) // 10 :: len(self._couplings) // 5 + 1]
        with suppress(InputError):  # too long to map
            if len(shots) > 1:
                shots = [max(shots, key=lambda shot: min(self._fidelities(shot, few, progress)))]
            return self._judged(shots[0], progress) if shots else None
        return None

    def level(self, figures: Figures) -> float:
        """The worst scenario's fidelity."""
        return figures.worst_fidelity or figures.fidelity or 0.0

    def is_needless(self, best: Judged) -> bool:
        """Whether the fidelity is excellent; or good, and the last rung of this family has not raised it."""
        fidelity, pulse = self.level(best.figures), best.pulse
        own = pulse and isinstance(pulse, FourierPulse) == self._fourier
        stalled = pulse and own and 2.1 * duration_of(pulse) < self.duration_s  # it is not from the rung before
        return fidelity >= max(_GOOD if stalled else _EXCELLENT, self.goal.min_fidelity or 0)

    def warnings(self, figures: Figures) -> Iterator[str]:
        """Of a range that is narrower than the rig's, and of a poor fidelity."""
        for narrowed in self._narrowed:
            yield f"The fidelity holds for {narrowed}."
        if self.level(figures) < _FAIR and self.goal.min_fidelity is None:
            yield f"The fidelity is under {_FAIR}. Ask for more with min_fidelity, to learn which limit is in the way."

    def _judged(self, shot: Shot, progress: Progress) -> Judged:
        fidelities = self._fidelities(shot, self._couplings, progress)
        worst = min(fidelities) if len(fidelities) > 1 else None
        figures = Figures(fidelity=fidelities[0], worst_fidelity=worst, **waveform_figures(shot))
        return Judged(pulse=shot.pulses[0].pulse, figures=figures)

    def _fidelities(self, shot: Shot, couplings: Floats, progress: Progress) -> list[float]:
        """The mean fidelity in each scenario."""
        goal, offsets = self.goal, self._offsets(duration_of(shot.pulses[0].pulse))
        axes = offsets / math.tau, couplings / math.tau, goal.angle_deg, goal.phase_deg
        maps = (shot_map(rig, shot, *axes, progress=progress) for rig in self.hardware.scenarios)
        return [float((one.centred_fidelity if goal.centred else one.fidelity).mean()) for one in maps]


def _gaussian_points(values: Floats, count: int) -> tuple[Floats, Floats]:
    shares = np.full(len(values), 1 / len(values))
    return (values, shares) if len(values) <= count else condense(values, shares, count)
