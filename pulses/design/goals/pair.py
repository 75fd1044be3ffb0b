"""What the goals with two pulses share."""

import math
from abc import abstractmethod
from typing import Any

import numpy as np

from pulses.arrays import Floats
from pulses.compiler.headroom import shortest_duration
from pulses.design.goals.base import Pursuit
from pulses.design.judging.judge import judge_sequence
from pulses.design.judging.result import Figures, Judged
from pulses.design.optimiser.channel import Channel
from pulses.design.optimiser.hardware import ROUGH, Effort, Hardware
from pulses.design.optimiser.packets import EchoBand, EchoPackets
from pulses.design.optimiser.search import Candidate
from pulses.errors import InputError
from pulses.program.grid import AwgGrid
from pulses.progress import Progress
from pulses.solver.couplings import coupling_range
from pulses.solver.ensemble import Ensemble
from pulses.spec.goals import EchoGoal
from pulses.spec.pulse import AnyPulse, ShapedPulse
from pulses.spec.rig import Rig
from pulses.spec.sequence import Cpmg, Hahn


class PairPursuit(Pursuit):
    figure = "SNR"

    def __init__(self, rig: Rig, goal: EchoGoal, grid: AwgGrid) -> None:
        self.rig, self.goal, self.hardware = rig, goal, Hardware(rig, goal, grid)
        self.floor = ("min_snr", goal.min_snr) if goal.min_snr else None
        self.hardware.check_room(math.pi, spline=True)
        self.ensemble = ensemble = Ensemble.of(rig, goal.repetition_rate_hz)
        if not ensemble.emitting.sum() > 1e-100:
            raise InputError("rig.spins.polarization", "these spins give no echo to design for; polarise them")
        # A sweep inverts spins as fast as their Rabi frequency squared, and that falls off with the offset.
        duration, strongest = goal.max_duration_s, self.hardware.coupling * self.hardware.drive_limit
        reach = min(2 * (1.5 * duration * strongest**2) ** (1 / 3), 200 / self.hardware.shortest_turn_s(math.pi))
        self.band = EchoBand.of(ensemble, min(reach + 12 / duration, 100 * rig.resonator.kappa))
        # How far the spins' own field would turn them in one ideal echo.
        self.back_action = self.hardware.coupling * math.tau / abs(rig.resonator.decay + 1j * self.band.centre)
        self.back_action *= min(
            float((ensemble.emitting / ensemble.widths).max()), ensemble.emitting.sum() * duration / math.tau
        )

    @abstractmethod
    def sequence(self, setting: Any, excite: AnyPulse, refocus: AnyPulse) -> Hahn | Cpmg: ...

    def packets(self, recurrence_s: float, effort: Effort, band: EchoBand | None = None) -> EchoPackets:
        low, high = coupling_range(self.rig.spins)
        fine = effort.radians_per_step < ROUGH.radians_per_step
        rows = math.ceil((2.5 + 8 * (high - low) / (high + low)) * (1.3 if fine else 1))
        recurrence = (recurrence_s + 8 / self.rig.resonator.kappa) * (1.3 if fine else 1)
        scenarios, rate_hz = self.hardware.scenarios, self.goal.repetition_rate_hz
        return EchoPackets.of(scenarios, rate_hz, band or self.band, recurrence, rows)

    def shortest(self, shape: str, angle_deg: float) -> float:
        pulse = ShapedPulse.model_validate({"shape": shape, "angle_deg": angle_deg})
        return shortest_duration(self.rig, pulse, self.hardware.grid, "max_duration_s")

    def near_bump(
        self, channel: Channel, angle_deg: float, phase_deg: float, place: float, rng: np.random.Generator
    ) -> Floats:
        """A bump with noise on it, at a place from 0 (first) to 1 (last) in the pulse, tuned to the echo's band."""
        room = channel.family.duration_s
        length = min(
            room, max(1.6 * self.hardware.shortest_turn_s(math.radians(angle_deg)), room * rng.uniform(0.2, 0.6))
        )
        bump = ShapedPulse(duration_s=length, angle_deg=angle_deg, phase_deg=phase_deg)
        x = self.hardware.variables_for(channel, bump, place * (room - length)).view(complex)
        x *= np.exp(1j * self.band.centre * room * np.linspace(-0.5, 0.5, len(x)))
        noise = np.convolve(rng.normal(size=2 * (len(x) + 4)).view(complex), np.ones(5) / math.sqrt(5), "valid")
        return np.asarray((x + rng.uniform(0.2, 0.7) * min(np.abs(x).max(), 1.0) * noise).view(float), float)

    def earlier_pair(self, earlier: Judged) -> Hahn | Cpmg:
        if not isinstance(earlier.sequence, Hahn | Cpmg):
            raise InputError("start_from", "a pair of pulses can only start from a design of the goal echo")
        return earlier.sequence

    def pulses(self, candidate: Candidate[Any]) -> list[AnyPulse]:
        parts = zip(candidate.problem.channels, candidate.problem.split(candidate.x), strict=True)
        return [self.hardware.drive_pulse(channel, x) for channel, x in parts]

    def judge(self, candidate: Candidate[Any], pulses: list[AnyPulse], progress: Progress) -> Judged:
        return self.judged(self.sequence(candidate.setting, pulses[0], pulses[1]), progress)

    def compensations(self) -> list[bool]:
        if self.goal.compensate_back_action is not None:
            return [self.goal.compensate_back_action]
        return [True, False] if self.back_action > 0.3 else [False]

    def judged(self, sequence: Hahn | Cpmg, progress: Progress) -> Judged:
        """With or without compensation, whichever is allowed and better."""
        found = [self.judged_as(sequence, compensated, progress) for compensated in self.compensations()]
        return max(found, key=lambda judged: self.merit(judged.figures))

    def judged_as(self, sequence: Hahn | Cpmg, compensated: bool, progress: Progress) -> Judged:
        trial = sequence.model_copy(update={"compensate_back_action": compensated})
        return judge_sequence(self.hardware, trial, self.goal.relaxation, progress)

    def level(self, figures: Figures) -> float:
        """Free induction in the window counts for nothing."""
        echo_share = min(1.0, figures.cycled_snr / figures.snr) if figures.cycled_snr and figures.snr else 1.0
        return (figures.worst_snr or figures.snr or 0.0) * echo_share
