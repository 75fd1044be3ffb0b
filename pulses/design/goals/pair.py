"""What the goals with two pulses share."""

import math
from abc import abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from pulses import model
from pulses.arrays import Floats
from pulses.chain import chain_of, played_drive
from pulses.compiler import compile_shot, duration_of, shortest_duration
from pulses.design.goals.base import Pursuit, Shape
from pulses.design.goals.pace import Paces
from pulses.design.goals.room import check_room
from pulses.design.goals.settling import Move, climbed, faster
from pulses.design.judging.judge import judge_sequence
from pulses.design.judging.result import Figures, Judged
from pulses.design.optimiser.channel import Channel
from pulses.design.optimiser.hardware import ROUGH, Effort, Hardware
from pulses.design.optimiser.packets import EchoBand, EchoPackets
from pulses.design.optimiser.search import Candidate
from pulses.design.optimiser.steady import Repeated
from pulses.errors import InputError, rounded
from pulses.limits import MIN_RATE_HZ
from pulses.prediction import ideal_snr, snr_of, tolerated_ring_down
from pulses.program import AwgGrid
from pulses.progress import Progress
from pulses.solver import Ensemble, coupling_nodes, coupling_range, empty_field, polarization
from pulses.spec import InitialState
from pulses.spec.goals import EchoGoal
from pulses.spec.pulse import AnyPulse, ShapedPulse
from pulses.spec.rig import Rig
from pulses.spec.sequence import Cpmg, Custom, Hahn, PlacedPulse

_STRONG_BACK_ACTION = 0.3
"""Where an echo turns the spins by more radians than this, compensating its back-action is worth a trial."""
_FINER = 1.3
"""The fine problem has this many times the offsets and couplings, so a pulse cannot rely on the rough grid's gaps."""
_RINGING = 8.0
"""In units of 1/κ: an echo rings on for this long, so a false one must lie that much further away."""
BUMP_OVER_FASTEST = 1.6
"""A bump takes about this many times as long as the fastest pulse within the same limits."""
_OFF_CARRIER = 0.1
"""Ordinary pulses are tuned to the centre of the band if that lies this many of its widths from the carrier."""
_FAINTEST_ECHO = 0.1
"""As a share of the ideal echo: a window waits until ring-down is harmless even beside such an echo."""
_RING_DOWN_MARGIN = 2.0
"""It waits for this many times less, since earlier pulses add their own ring-down and its edge is rounded."""
_ROUNDING_DEVIATIONS = 2.5
"""The field that rounded samples leave behind is over this many times its root mean square for one pulse in 500."""


class PairPursuit(Pursuit):
    """An exciting and a refocusing pulse, each a free drive.

    Attributes:
        paces: The rates at which the shot may repeat.
        rate_hz: The goal's rate, or else the best for short pulses that saturate the spins. The spins below have it.
        saturated: The saturated spins of the nominal rig, which define `ideal_snr`.
        ensemble: The spins that the timing is chosen for: those, or fully recovered ones in `equilibrium`.
        brightest: The spins as they would emit after the best pulses that there could be.
        band: The offsets that the pulses are optimised for.
        offsets_hz: The frequencies that ordinary pulses are tried at, from the carrier. The band's centre is first.
        back_action: How far the spins' own field would turn them in one ideal echo, in radians.
        steady_gain: How many times more the `brightest` spins emit than those of `ensemble`, at their peak.
    """

    figure = "SNR"

    def __init__(self, rig: Rig, goal: EchoGoal, grid: AwgGrid) -> None:
        self.rig, self.goal, self.hardware = rig, goal, Hardware(rig, goal, grid)
        self.floor = ("min_snr", goal.min_snr) if goal.min_snr else None
        check_room(self.hardware, math.pi, spline=True)
        self.paces = Paces(goal, self.hardware)
        self.rate_hz = self.paces.usual_hz()
        self._ensembles = [Ensemble.of(one, self.rate_hz) for one in self.hardware.scenarios]
        self.saturated = self._ensembles[0]
        self.brightest = _brightest(self.saturated, goal.initial_state)
        self.ensemble = ensemble = self.brightest if goal.initial_state == "equilibrium" else self.saturated
        if not ensemble.emitting.sum() > 1e-100:
            raise InputError("rig.spins.polarization", "these spins give no echo to design for; polarise them")
        usual, widest = (EchoBand.of(spins, self._reach()) for spins in (ensemble, self.brightest))
        self.band = replace(usual, low=min(usual.low, widest.low), high=max(usual.high, widest.high))
        centre_hz = rounded(self.band.centre / math.tau)
        self.offsets_hz = (centre_hz, 0.0) if abs(self.band.centre) > _OFF_CARRIER * self.band.width else (0.0,)
        self._faint_snr = tolerated_ring_down(_FAINTEST_ECHO * ideal_snr(ensemble)) / _RING_DOWN_MARGIN
        # ∫Σ n g p exp(iΔt) dt is 2π times the density of n g p, unless a narrow line outlasts the pulse.
        densest = (ensemble.emitting / ensemble.widths).max()
        area = min(math.tau * densest, ensemble.emitting.sum() * self.hardware.max_duration_s)
        self.back_action = self.hardware.coupling * area * abs(model.response(rig.resonator.decay, self.band.centre))
        self.steady_gain = float((self.brightest.emitting / ensemble.widths).max() / densest)

    @property
    def t2_s(self) -> float | None:
        """The T2 that holds under this kind of sequence."""
        return self.rig.spins.t2_s

    @property
    def acts_back(self) -> bool:
        """Whether back-action, which the fast models leave out, can change the echo much."""
        return bool(self.back_action * self.steady_gain > _STRONG_BACK_ACTION)

    def _reach(self) -> float:
        """A generous bound on how far from its centre a pulse can refocus spins, in rad/s.

        A sweep inverts spins at a rate of their Rabi frequency squared, which is (g ω/Δ)² far from the resonator.
        Within the time T it so reaches Δ³ = 1.5 T (g ω)². Twice that is allowed, plus the width of the pulse's own
        spectrum. The two caps only keep the grid small where the drive has no practical limit.
        """
        hardware, duration = self.hardware, self.hardware.max_duration_s
        swept = (1.5 * duration * (hardware.coupling * hardware.drive_limit) ** 2) ** (1 / 3)
        reach = min(2 * swept, 200 / hardware.shortest_turn_s(math.pi))
        return float(min(reach + 12 / duration, 100 * self.rig.resonator.kappa))

    @abstractmethod
    def sequence(self, setting: Any, excite: AnyPulse, refocus: AnyPulse) -> Hahn | Cpmg:
        """The two pulses with the setting's timing."""

    def packets(self, recurrence_s: float, effort: Effort, band: EchoBand | None = None) -> EchoPackets:
        """Packets that make no false echo within that time, or within the ring-down that follows it."""
        low, high = coupling_range(self.rig.spins)
        finer = _FINER if effort.radians_per_step < ROUGH.radians_per_step else 1
        rows = math.ceil((2.5 + 8 * (high - low) / (high + low)) * finer)  # five for g ± 30 %
        recurrence_s = (recurrence_s + _RINGING / self.rig.resonator.kappa) * finer
        packets = EchoPackets.of(self._ensembles, band or self.band, recurrence_s, rows * effort.couplings)
        return replace(packets, polarized=packets.thermal) if self.goal.initial_state == "equilibrium" else packets

    def repeated(self, packets: EchoPackets, busy_s: float, rate_hz: float) -> Repeated | None:
        """How a shot whose pulses span that time repeats, or None unless the goal is for the steady state."""
        if self.goal.initial_state != "steady":
            return None
        return Repeated.of(packets, self.rig.spins.t1_s, self.t2_s, 1 / rate_hz, self.goal.relaxation * busy_s)

    def ordinary(self, shape: Shape, angle_deg: float, offset_hz: float) -> ShapedPulse:
        """The shortest ordinary pulse within the limits. Raises `InputError` if there is none."""
        pulse = ShapedPulse(shape=shape, angle_deg=angle_deg, offset_hz=offset_hz)
        return lasting(pulse, shortest_duration(self.rig, pulse, self.hardware.grid, "max_duration_s"))

    def quiet_s(self, pulse: AnyPulse | None = None) -> float:
        """How long after a pulse its ring-down could spoil the echo.

        Even a pulse that empties the resonator leaves the errors of its rounded samples, and a strong amplifier makes
        those far larger than an echo. Without a pulse, they are all that counts.
        """
        rig, grid, kappa = self.rig, self.hardware.grid, self.rig.resonator.kappa
        error = bool(grid.max_code) * grid.volts_per_code * rig.drive_per_volt / math.sqrt(6)  # in I and Q together
        left, later_s = _ROUNDING_DEVIATIONS * error / math.sqrt(kappa * grid.sample_rate_hz), 0.0
        if pulse:
            alone = Custom(pulses=(PlacedPulse(start_s=0, pulse=pulse),), repetition_rate_hz=MIN_RATE_HZ)
            shot = compile_shot(rig, alone, grid)
            later_s = chain_of(rig.line, grid.sample_rate_hz).reach / grid.sample_rate_hz
            ends = np.array([shot.pulses[0].stop_s + later_s])
            left = max(left, abs(empty_field(rig.resonator, played_drive(rig, shot.program), ends).field[0]))
        excess = snr_of(rig, left**2 / kappa, left**2 / kappa) / self._faint_snr
        return later_s + 2 / kappa * math.log(excess) if excess > 1 else 0.0

    def near_bump(
        self, channel: Channel, angle_deg: float, phase_deg: float, place: float, rng: np.random.Generator
    ) -> Floats:
        """Random variables to start from: a bump with smooth noise on it, tuned to the centre of the band.

        Args:
            channel: The spline that they are for.
            angle_deg: The bump's angle.
            phase_deg: Its axis.
            place: Where it lies in the channel's time, from 0 (at the start) to 1 (at the end).
            rng: It draws the bump's length and the noise.
        """
        room = channel.family.duration_s
        least = BUMP_OVER_FASTEST * self.hardware.shortest_turn_s(math.radians(angle_deg))
        length = min(room, max(least, room * rng.uniform(0.2, 0.6)))
        bump = ShapedPulse(duration_s=length, angle_deg=angle_deg, phase_deg=phase_deg, offset_hz=self.offsets_hz[0])
        x = self.hardware.variables_for(channel, phased_at_centre(bump), place * (room - length)).view(complex)
        noise = np.convolve(rng.normal(size=2 * (len(x) + 4)).view(complex), np.ones(5) / math.sqrt(5), "valid")
        return np.asarray((x + rng.uniform(0.2, 0.7) * min(np.abs(x).max(), 1.0) * noise).view(float), float)

    def earlier_pair(self, earlier: Judged) -> Hahn | Cpmg:
        """An earlier design's sequence. Raises `InputError` if that design is a single pulse."""
        if not isinstance(earlier.sequence, Hahn | Cpmg):
            raise InputError("start_from", "a pair of pulses can only start from a design of the goal echo")
        return earlier.sequence

    def pulses(self, candidate: Candidate[Any]) -> list[AnyPulse]:
        """The exciting and the refocusing pulse."""
        parts = zip(candidate.problem.channels, candidate.problem.split(candidate.x), strict=True)
        return [self.hardware.drive_pulse(channel, x) for channel, x in parts]

    def judge(self, candidate: Candidate[Any], pulses: list[AnyPulse], progress: Progress) -> Judged:
        """The full solver's figures for the pair, with the candidate's timing."""
        return self.judged(self.sequence(candidate.setting, pulses[0], pulses[1]), progress)

    def judged(self, sequence: Hahn | Cpmg, progress: Progress) -> Judged:
        """The sequence with or without compensation of back-action, whichever is allowed and better."""
        asked, self.judgings = self.goal.compensate_back_action, self.judgings + 1
        worth_trying = [True, False] if self.may_compensate() else [False]
        found = [self.judged_as(sequence, one, progress) for one in (worth_trying if asked is None else [asked])]
        return max(found, key=self.rank)

    def may_compensate(self) -> bool:
        """Whether compensation of back-action is worth a trial, where the goal leaves it open."""
        return self.acts_back

    def judged_as(self, sequence: Hahn | Cpmg, compensated: bool, progress: Progress) -> Judged:
        """The full solver's figures, with or without compensation of back-action."""
        return judge_sequence(self.hardware, self.playable(sequence, compensated), self.goal.relaxation, progress)

    def playable(self, sequence: Hahn | Cpmg, compensated: bool) -> Hahn | Cpmg:
        """The sequence with or without that compensation, at a rate that the limits then allow."""
        return self.paces.within_limits(sequence.model_copy(update={"compensate_back_action": compensated}))

    def moves(self, sequence: Hahn | Cpmg) -> list[Move]:
        """The directions in which the full solver may improve a sequence for the objective `sensitivity`."""
        return [faster] if self.paces.is_free else []

    def settled(self, judged: Judged, progress: Progress) -> Judged:
        """For the objective `sensitivity`: the same pulses at their best rate and number of echoes."""
        if not self.paces.for_sensitivity:
            return judged
        judge = partial(judge_sequence, self.hardware, relaxation=True, progress=progress)
        best = self.climbed(judged, judge, progress)
        return best.model_copy(update={"warnings": (*best.warnings, *self._held_back(self.earlier_pair(best)))})

    def climbed(self, start: Judged, judge: Callable[[Hahn | Cpmg], Judged], progress: Progress) -> Judged:
        """The best sequence by that judge which the `moves` lead to, within the limits on the rate."""
        known = {self.earlier_pair(start): start}

        def once(sequence: Hahn | Cpmg) -> Judged:
            if (allowed := self.paces.within_limits(sequence)) not in known:
                known[allowed] = judge(allowed)
            return known[allowed]

        return climbed(start, self.moves(self.earlier_pair(start)), once, self.rank)

    def _held_back(self, sequence: Hahn | Cpmg) -> Iterator[str]:
        if self.paces.is_slowest(sequence.repetition_rate_hz):
            yield "The AWG's timer cannot run slower. With an outside trigger, a lower rate may be more sensitive."
        if isinstance(sequence, Cpmg) and sequence.echoes == self.goal.max_echoes:
            yield f"The train has the {sequence.echoes} echoes of max_echoes. A longer one may be more sensitive."

    def merit(self, figures: Figures) -> float:
        """The `level`. For the objective `sensitivity`, that of one second of shots."""
        if not self.paces.for_sensitivity:
            return self.level(figures)
        return self.level(figures) * (figures.snr_per_root_s or 0.0) / (figures.snr or 1.0)

    def quoted(self, figures: Figures) -> str:
        """The SNR, or `snr_per_root_s` where that is the objective."""
        return f"snr_per_root_s {self.merit(figures):.5g}" if self.paces.for_sensitivity else super().quoted(figures)

    def level(self, figures: Figures) -> float:
        """The worst scenario's SNR, without any part that a phase cycle shows to be free induction."""
        echo_share = min(1.0, figures.cycled_snr / figures.snr) if figures.cycled_snr and figures.snr else 1.0
        return (figures.worst_snr or figures.snr or 0.0) * echo_share


def lasting(pulse: ShapedPulse, duration_s: float) -> ShapedPulse:
    """The pulse with another duration."""
    return pulse.model_copy(update={"duration_s": duration_s})


def phased_at_centre(pulse: AnyPulse) -> AnyPulse:
    """A pulse off the carrier that has its phase at its centre when it is played alone, as a train needs."""
    if not pulse.offset_hz:
        return pulse
    return pulse.model_copy(
        update={"phase_deg": ((pulse.phase_deg or 0) - 180 * pulse.offset_hz * duration_of(pulse)) % 360}
    )


def _brightest(saturated: Ensemble, state: InitialState) -> Ensemble:
    """The spins with `emitting` at the most that any pulses could draw from them in that state.

    In equilibrium that is p_th. In the steady state it is p_th √((1 − R)/(1 + R)), at Ernst's angle, where R is the
    share of a disturbance that outlasts a period. Saturated spins have p_th (1 − R).
    """
    rig, thermal = saturated.rig, saturated.rig.spins.polarization
    if state == "saturated" or not thermal:
        return saturated
    couplings, shares = coupling_nodes(rig.spins, 12)
    regained = polarization(rig, saturated.repetition_rate_hz, couplings, saturated.offsets) / thermal
    most = np.sqrt(regained / (2 - regained)) if state == "steady" else np.ones_like(regained)
    return replace(saturated, emitting=thermal * saturated.spins * ((shares * couplings) @ most))
