"""What the rig lets a designed pulse do, and the way from variables to a pulse that it can play."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq

from pulses.arrays import Complexes, Floats
from pulses.chain.chain import chain_of, drive_of, volts_for
from pulses.chain.drive import Drive
from pulses.compiler.sampling import sample_pulse
from pulses.design.optimiser.channel import Channel, Fields, Limits
from pulses.design.optimiser.families import BANDWIDTH_TIMES_SPACING, SplineDrive
from pulses.errors import InputError, si
from pulses.limits import MAX_PULSE_SAMPLES
from pulses.program.grid import AwgGrid
from pulses.solver.cavity import empty_field
from pulses.solver.couplings import coupling_range
from pulses.spec.goals import AnyGoal
from pulses.spec.pulse import AnyPulse, DrivePulse
from pulses.spec.rig import Rig
from pulses.spec.sequence import USUAL_RATE_HZ

_MOST_COEFFICIENTS, _FEWEST_COEFFICIENTS = 96, 3
_MOST_TREADS = 8192
_USEFUL_NUTATION = 60.0
"""Radians in a pulse's duration. A stronger drive is left unused: it would only make the search harder."""


@dataclass(frozen=True)
class Effort:
    """How carefully a problem is posed."""

    radians_per_step: float
    stiffness: float
    share: float = 1.0
    """Of the limits on volts and photons."""


ROUGH, FINE = Effort(0.4, 3.0), Effort(0.12, 300.0)


class Hardware:
    def __init__(self, rig: Rig, goal: AnyGoal, grid: AwgGrid) -> None:
        self.rig, self.goal, self.grid, self.scenarios = rig, goal, grid, goal.robust.scenarios(rig)
        self.coupling = math.tau * rig.spins.coupling_hz
        chain = chain_of(rig.line, grid.sample_rate_hz)
        self._shaping = chain.filter_gain if chain.reach else None
        self.drive_limit = chain.strongest(rig.awg.max_volts * (1 - 1e-9) - grid.rounding_volts) * rig.drive_per_volt
        self.field_limit = 2 * math.sqrt(rig.resonator.max_photons or math.inf)
        self.gate_margin_s = rig.awg.gate_lead_s + rig.awg.gate_lag_s + (2 * chain.reach + 2) / grid.sample_rate_hz
        """How much longer than a pulse the gate is open."""
        self.gate_budget_s = (rig.line.max_duty_cycle or math.inf) / getattr(goal, "repetition_rate_hz", USUAL_RATE_HZ)
        """How long it may be open in one shot."""
        longest = {
            "max_duration_s": goal.max_duration_s,
            "rig.line.max_pulse_s": (rig.line.max_pulse_s or math.inf) - self.gate_margin_s,
            "rig.line.max_duty_cycle": self.gate_budget_s / (3 if getattr(goal, "objective", "") == "train" else 2)
            - self.gate_margin_s,
        }
        self.duration_field = min(longest, key=longest.__getitem__)
        """Whichever limit on a pulse's length is the tightest."""
        self.longest_s = max(longest[self.duration_field], 1 / grid.sample_rate_hz)
        self.most_samples = min(math.floor(self.longest_s * grid.sample_rate_hz + 1e-6), MAX_PULSE_SAMPLES)

    def whole_samples(self, duration_s: float) -> float:
        return min(round(duration_s * self.grid.sample_rate_hz), self.most_samples) / self.grid.sample_rate_hz

    def shortest_spline_s(self) -> float:
        spacing = max(2 / self.grid.sample_rate_hz, BANDWIDTH_TIMES_SPACING / (self.goal.bandwidth_hz or math.inf))
        return (_FEWEST_COEFFICIENTS + 3) * spacing

    def shortest_turn_s(self, angle: float) -> float:
        """No pulse that starts and ends with an empty resonator turns a spin by the angle in less time."""
        return _shortest_turn_s(self.rig, angle, self.drive_limit, self.field_limit)

    def check_room(self, angle: float, spline: bool) -> None:
        """Refuse at once what no pulse could do."""
        goal, duration = self.goal, self.most_samples / self.grid.sample_rate_hz
        if (shortest := self.shortest_turn_s(angle)) > duration:
            raise InputError(
                self.duration_field,
                f"within {si(duration, 's')} no pulse can turn the spins by {math.degrees(angle):g}° and leave the "
                f"resonator empty. That takes at least {si(shortest, 's')}, or {self._stronger(angle, duration)}; "
                "a good pulse takes three or four times as long",
                value=duration,
                limit=shortest,
                shortest_duration_s=shortest,
            )
        if spline and (shortest := self.shortest_spline_s()) > duration * (1 + 1e-9):
            narrow = shortest > (_FEWEST_COEFFICIENTS + 3) * 2 / self.grid.sample_rate_hz
            name, value = (
                ("bandwidth_hz", goal.bandwidth_hz or 0)
                if narrow
                else ("rig.awg.sample_rate_hz", self.grid.sample_rate_hz)
            )
            raise InputError(
                name,
                f"{si(value, 'Hz')} is too little to shape a pulse of {si(duration, 's')}; raise it to at least "
                f"{si(value * shortest / duration, 'Hz')}, or max_duration_s to {si(shortest, 's')}",
                value=value,
                limit=value * shortest / duration,
                shortest_duration_s=shortest,
            )

    def _stronger(self, angle: float, duration_s: float) -> str:
        """The least rise of one limit that would do, or else of both."""
        photons = self.rig.resonator.max_photons or math.inf

        def will_do(drive: float, field: float) -> bool:
            return _shortest_turn_s(self.rig, angle, drive * self.drive_limit, field * self.field_limit) <= duration_s

        for factor in 1.05 ** np.arange(1, 1000):
            level, more = factor * self.rig.awg.max_volts, f"max_photons = {factor**2 * photons:.3g}"
            volts = f"{factor:.3g} times the drive (less attenuation, or max_volts = {level:.3g} if the AWG has that)"
            if will_do(factor, 1):
                return volts
            if will_do(1, factor):
                return more
            if will_do(factor / 3, factor / 3):
                return f"{volts} with {more}"
        return "a far stronger drive"

    def limits(self, effort: Effort, duration_s: float = 0.0) -> Limits:
        field = min(self.field_limit, _USEFUL_NUTATION / (self.coupling * duration_s) if duration_s else math.inf)
        return Limits(self.drive_limit * effort.share, field * effort.share * 0.997, effort.stiffness, self._shaping)

    def spline(
        self,
        duration_s: float,
        fastest_offset: float,
        effort: Effort,
        silence_s: float = 0.0,
        most: int = _MOST_COEFFICIENTS,
    ) -> Channel:
        """A free drive of that duration, for spins up to that offset."""
        limits, decay = self.limits(effort, duration_s), self.rig.resonator.decay
        radius = min(limits.drive, limits.field * (abs(decay) + fastest_offset + 10 / duration_s))
        intervals = math.floor((_FEWEST_COEFFICIENTS + 3) * duration_s / self.shortest_spline_s() + 1e-6)
        coefficients = min(max(intervals - 3, _FEWEST_COEFFICIENTS), most)
        # Left alone by the search, the field would reach this; pulses that swing it about stay well under.
        field = min(limits.field, radius * min(1 / decay.real, duration_s / 4))
        per_square = abs(math.tau * self.rig.resonator.kerr_hz) / 4
        if per_square:  # Kerr detunes the resonator from the drive, which a chirp makes up for only in part
            field = min(field, 2 * (radius / per_square) ** (1 / 3))
        kerr = per_square * field**2
        rate = max(coupling_range(self.rig.spins)[1] * field, fastest_offset / 2, 2 * kerr)
        steps = math.ceil(max(rate * duration_s, 0.5 * (coefficients + 3)) / effort.radians_per_step)
        family = SplineDrive(duration_s, coefficients, radius, min(steps, 4000))
        return Channel(family, self.scenarios, limits, round(silence_s / duration_s * family.steps))

    def variables_for(self, channel: Channel, pulse: AnyPulse, delay_s: float) -> Floats:
        """The spline nearest to a pulse that starts `delay_s` into it."""
        family = _spline_of(channel)
        rate = 2048 / family.duration_s
        drive = drive_of(self.rig, sample_pulse(self.rig, pulse, rate))
        lead = round(delay_s * rate)
        return family.variables_for(np.pad(drive, (max(lead, 0), 2048))[max(-lead, 0) :][:2048])

    def drive_pulse(self, channel: Channel, x: Floats) -> DrivePulse:
        """The pulse on the AWG's clock, nudged by Newton's method so that it leaves the resonator empty."""
        family = _spline_of(channel)
        treads = min(round(family.duration_s * self.grid.sample_rate_hz), _MOST_TREADS)
        free = Channel(family, [self.rig], Limits(math.inf, math.inf, 0.0))

        def left(variables: Floats) -> complex:
            played = Drive.of_samples(family.sampled(variables, treads), treads / family.duration_s)
            return complex(empty_field(self.rig.resonator, played, np.array([family.duration_s])).field[0])

        for _ in range(4):
            fields, _, gradient = free.play(x)
            none = np.zeros_like(fields.areas)
            slopes = np.array([gradient(Fields(none, np.array([e]))) for e in (0j, 1 + 0j, 1j)])
            error = left(x)
            nudged = x - np.linalg.lstsq(slopes[1:] - slopes[0], [error.real, error.imag], rcond=1e-6)[0]
            x = nudged if abs(left(nudged)) < abs(error) and np.abs(nudged - x).max() < 0.3 else x
        volts: Complexes = volts_for(self.rig, family.sampled(x, treads))
        return DrivePulse(duration_s=family.duration_s, i_volts=volts.real.tolist(), q_volts=volts.imag.tolist())


def _spline_of(channel: Channel) -> SplineDrive:
    if not isinstance(channel.family, SplineDrive):
        raise TypeError("this channel has no spline")
    return channel.family


def _shortest_turn_s(rig: Rig, angle: float, drive: float, field: float) -> float:
    """Fill at full drive, hold at the limit on the field if that is reached, and empty at full drive."""
    half_kappa, area = rig.resonator.kappa / 2, angle / (math.tau * rig.spins.coupling_hz)
    steady = drive / half_kappa

    def ramps(peak: float) -> tuple[float, float]:
        fill, empty = -math.log1p(-peak / steady) / half_kappa, math.log1p(peak / steady) / half_kappa
        return fill + empty, -steady * math.log1p(-((peak / steady) ** 2)) / half_kappa

    peak = min(field, steady * (1 - 1e-9))
    if ramps(peak)[1] > area:
        peak = float(brentq(lambda trial: ramps(trial)[1] - area, 0, peak, xtol=1e-14 * peak))
    time, swept = ramps(peak)
    return time + max(0.0, area - swept) / peak
