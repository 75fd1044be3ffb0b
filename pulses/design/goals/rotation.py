"""One universal rotation over a range of offsets and couplings."""

import math
from contextlib import suppress
from typing import Any

import numpy as np

from pulses import model
from pulses.arrays import Floats
from pulses.compiler import bump, compile_pulse, duration_of
from pulses.design.goals.base import Pursuit, Shape
from pulses.design.goals.room import check_room
from pulses.design.judging.judge import waveform_figures
from pulses.design.judging.result import Figures, Judged
from pulses.design.optimiser.channel import Channel
from pulses.design.optimiser.families import FourierField
from pulses.design.optimiser.hardware import ROUGH, Effort, Hardware
from pulses.design.optimiser.objectives.rotation import RotationObjective
from pulses.design.optimiser.problem import Problem
from pulses.design.optimiser.search import Candidate
from pulses.errors import InputError, si
from pulses.prediction import shot_map
from pulses.program import AwgGrid
from pulses.progress import Progress
from pulses.solver import condense, coupling_range, nodes_for
from pulses.spec.goals import RotationGoal
from pulses.spec.pulse import AnyPulse, FourierPulse, ShapedPulse
from pulses.spec.rig import Rig

_POINTS = 61
"""The fidelity is reported on this many even points over each range, ends included."""
_WILDEST_START = 2.0
"""A random start may exceed the limit on the drive by this factor."""
_WIDEST_RANGE = 300.0
"""The most radians that a spin may precess during the pulse. A wider range has too many offsets to search on."""
_POOR, _FAIR, _EXCELLENT = 0.9, 0.99, 0.999
"""Fidelities. Unless the goal gives `min_fidelity`, a design under the first fails and one under the second earns a
warning. One that reaches the third is not worth a search in another family."""


class RotationPursuit(Pursuit):
    """The pursuit of a `RotationGoal` in one family. The pulse takes all of its time, so a start has no setting."""

    figure, rounds, polish = "fidelity", ((1, 60), (0.25, 150), (0.05, 500)), 200

    def __init__(self, rig: Rig, goal: RotationGoal, grid: AwgGrid) -> None:
        self.rig, self.goal, self.hardware = rig, goal, Hardware(rig, goal, grid)
        self.floor = ("min_fidelity", _POOR if goal.min_fidelity is None else goal.min_fidelity)
        self._fourier = goal.families()[0] == "fourier"
        check_room(self.hardware, math.radians(min(goal.angle_deg, 360 - goal.angle_deg)), spline=not self._fourier)
        self.duration_s = self.hardware.whole_samples(goal.max_duration_s)
        self.usual_starts = 60 if self._fourier else 20
        if self._fourier:
            # At an amplitude of zero the phase has no gradient, and a search could never leave.
            amplitudes = (0.1 / FourierField.AMPLITUDE_UNIT, goal.max_amplitude / FourierField.AMPLITUDE_UNIT)
            self.bounds = [amplitudes, *[(-100.0, 100.0)] * (2 * goal.harmonics + 1)]
            self.stiffening = (10.0, 30.0, 100.0)
        self._range = rig.resonator.kappa / 2 if goal.offset_range_hz is None else math.tau * goal.offset_range_hz
        if self._range * self.duration_s > _WIDEST_RANGE:
            longest = _WIDEST_RANGE / self._range
            message = (
                f"offsets of ±{si(self._range / math.tau, 'Hz')} are too wide to control for so long; "
                f"shorten the pulse to {si(longest, 's')}, or narrow offset_range_hz"
            )
            raise InputError("max_duration_s", message, value=goal.max_duration_s, limit=longest)
        g0, spread = self.hardware.coupling, goal.coupling_spread
        low, high = coupling_range(rig.spins) if spread is None else (g0 * (1 - spread), g0 * (1 + spread))
        self._couplings = np.unique(np.linspace(low, high, _POINTS))
        points = max(_POINTS, 2 * math.ceil(self._range * self.duration_s - 1e-6) + 1)
        self._offsets = np.unique(np.linspace(-self._range, self._range, points))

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
            steps = math.ceil(max(peak, self._range * duration, 8 * goal.harmonics) / effort.radians_per_step**1.4)
            family = FourierField(self.rig, duration, steps, harmonics=goal.harmonics, order=goal.order)
            channel = Channel(family, self.hardware.scenarios, self.hardware.limits(effort))
            nutation = peak * math.e * float(bump(np.linspace(0, 1, 100), goal.order).mean())
        else:
            channel = self.hardware.spline(duration, 2 * self._range, effort)
            fullest = min(channel.limits.field, channel.limits.drive / abs(channel.decays[0]))
            nutation = self.hardware.coupling * duration * fullest / 2
        tolerance = 1e-2 if effort == ROUGH else 1e-5
        spread = np.ptp(self._couplings) / (2 * self.hardware.coupling)
        couplings, shares = _gaussian_points(self._couplings, nodes_for(spread * nutation / 2, tolerance) + 2)
        offsets, weights = _gaussian_points(self._offsets, nodes_for(self._range * duration / 2, tolerance) + 4)
        a, b = model.rotation_column(goal.angle_deg, goal.phase_deg)
        wanted = a * np.exp(-0.5j * offsets * duration * goal.centred), b
        return Problem(
            [channel], RotationObjective(wanted, couplings, offsets, np.outer(shares, weights)), len(couplings)
        )

    def random_starts(self, count: int, rng: np.random.Generator) -> list[Candidate[Any]]:
        """Normally distributed variables. A Fourier start also gets a strong amplitude and any axis."""
        problem = self.problem(None, ROUGH)
        size, starts = problem.channels[0].family.size, []
        for start in range(count):
            x = rng.normal(size=size) * rng.uniform(0.3, 1.0)
            if self._fourier:
                x[0] = rng.uniform(0.6, 1) * self._strongest_amplitude() / FourierField.AMPLITUDE_UNIT
                x[1] = rng.uniform(0, 4 * math.pi)
                x[self.goal.harmonics + 2 :] *= start % 2  # many good pulses are symmetric in time
                x = self._tamed(x, problem.channels[0])
            starts.append(Candidate(None, problem, x))
        return starts

    def _tamed(self, x: Floats, channel: Channel) -> Floats:
        """A start far over the limit collapses to no pulse at all, so draw it towards a plain one until it is not."""
        goal, plain = self.goal, np.zeros(len(x))
        area = float(bump(np.linspace(0, 1, 1000), goal.order).mean()) * FourierField.AMPLITUDE_UNIT
        plain[:2] = min(math.radians(goal.angle_deg) / area, x[0]), 2 * math.radians(goal.phase_deg % 360)
        for _ in range(12):
            if np.abs(channel.family.drive(x)[0]).max() <= _WILDEST_START * channel.limits.drive:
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
            a, b = (np.pad(part or [0.0], (0, 65))[: self.goal.harmonics + 1] for part in (pulse.a, pulse.b))
            amplitude = min(pulse.amplitude, self.goal.max_amplitude) / FourierField.AMPLITUDE_UNIT
            return Candidate(None, problem, np.concatenate([[amplitude], a, b[1:]]))
        delay = (self.duration_s - duration_of(pulse)) / 2
        return Candidate(None, problem, self.hardware.variables_for(problem.channels[0], pulse, delay))

    def pulses(self, candidate: Candidate[Any]) -> list[AnyPulse]:
        """The one pulse: a `FourierPulse` or a `DrivePulse`."""
        if not self._fourier:
            return [self.hardware.drive_pulse(candidate.problem.channels[0], candidate.x)]
        amplitude, a, b = (part.tolist() for part in np.split(candidate.x, [1, self.goal.harmonics + 2]))
        size = amplitude[0] * FourierField.AMPLITUDE_UNIT
        return [FourierPulse(duration_s=self.duration_s, amplitude=size, order=self.goal.order, a=a, b=(0.0, *b))]

    def judge(self, candidate: Candidate[Any], pulses: list[AnyPulse], progress: Progress) -> Judged:
        """The fidelity from a map of the quantised pulse, with a warning if it is poor."""
        judged = self._judged(pulses[0], progress)
        if self.level(judged.figures) >= _FAIR or self.goal.min_fidelity is not None:
            return judged
        advice = f"The fidelity is under {_FAIR}. Ask for more with min_fidelity, to learn which limit is in the way."
        return judged.model_copy(update={"warnings": (advice,)})

    def baseline(self, shape: Shape, progress: Progress) -> Judged | None:
        """The shortest ordinary pulse within the limits."""
        with suppress(InputError):
            pulse = ShapedPulse(shape=shape, angle_deg=self.goal.angle_deg, phase_deg=self.goal.phase_deg)
            return self._judged(pulse, progress)
        return None

    def level(self, figures: Figures) -> float:
        """The worst scenario's fidelity."""
        return figures.worst_fidelity or figures.fidelity or 0.0

    def is_enough(self, figures: Figures) -> bool:
        """Whether the fidelity is excellent, and reaches `min_fidelity`."""
        return self.level(figures) >= max(_EXCELLENT, self.goal.min_fidelity or 0)

    def _judged(self, pulse: AnyPulse, progress: Progress) -> Judged:
        shot = compile_pulse(self.rig, pulse, self.hardware.grid)
        axes, fidelities = (self._offsets / math.tau, self._couplings / math.tau), []
        for rig in self.hardware.scenarios:
            progress(0.0)
            found = shot_map(rig, shot, *axes, self.goal.angle_deg, self.goal.phase_deg)
            fidelities.append(float((found.centred_fidelity if self.goal.centred else found.fidelity).mean()))
        worst = min(fidelities) if len(fidelities) > 1 else None
        figures = Figures(fidelity=fidelities[0], worst_fidelity=worst, **waveform_figures(shot))
        return Judged(pulse=shot.pulses[0].pulse, figures=figures)


def _gaussian_points(values: Floats, count: int) -> tuple[Floats, Floats]:
    shares = np.full(len(values), 1 / len(values))
    return (values, shares) if len(values) <= count else condense(values, shares, count)
