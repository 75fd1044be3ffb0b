"""What the rig lets a designed pulse do, and the way from variables to a pulse that it can play."""

import math
from dataclasses import dataclass
from typing import cast

import numpy as np
from scipy.optimize import brentq

from pulses import model
from pulses.arrays import Complexes, Floats
from pulses.chain import Drive, chain_of, clear_margins, drive_of, volts_for
from pulses.compiler import sample_pulse, shortest_duration
from pulses.design.optimiser.channel import SOFT_MARGIN, Channel, Limits, play, play_back
from pulses.design.optimiser.families import BANDWIDTH_TIMES_SPACING, SplineDrive
from pulses.errors import round_step
from pulses.limits import MAX_PULSE_SAMPLES
from pulses.program import AwgGrid
from pulses.solver import coupling_range, empty_field
from pulses.spec.goals import AnyGoal
from pulses.spec.pulse import AnyPulse, DrivePulse, ShapedPulse
from pulses.spec.rig import Rig
from pulses.spec.sequence import USUAL_RATE_HZ

_FEWEST_INTERVALS = 6
"""A spline has three more intervals than coefficients, and needs three of those to fill, hold and empty the
resonator."""
_USUAL_COEFFICIENTS, MOST_COEFFICIENTS, COEFFICIENTS_PER_RADIAN = 96, 256, 0.75
"""A spline has the first number of coefficients, or so many for each radian by which the outermost spins precess
during it, up to the second. With the third, it can swing about twice as fast as those spins."""
_DESIGN_IN_PULSES, _DESIGN_IN_RING_DOWNS, _DESIGN_IN_SPLINES = 2.5, 4, 2
"""A designed pulse gains from being so many times as long as a bump of 180°, the ring-down and the shortest spline."""
MOST_STEPS = 4000
"""Time steps of one pulse in the search. More would make each iteration too slow."""
MOST_TREADS, _FITTED_SAMPLES = 8192, 2048
"""The most samples of a finished pulse, and those of a pulse that a spline is fitted to. Both resolve any spline."""
_NUDGES, _LARGEST_NUDGE = 4, 0.3
"""Newton steps that empty the resonator, and the most that one may change a variable without spoiling the pulse."""


@dataclass(frozen=True)
class Effort:
    """How carefully a problem is posed."""

    radians_per_step: float
    """The most that a spin turns in one time step."""
    stiffness: float
    """The weight of the penalties on the limits."""
    share: float = 1.0
    """The share of the limits on the drive and the field that a pulse may use."""
    couplings: int = 1
    """A factor on the number of couplings that the model follows."""


ROUGH, FINE = Effort(0.4, 3.0), Effort(0.2, 300.0)
"""The efforts for racing many starts, and for polishing the winner."""


def bump_pi_s(rig: Rig, grid: AwgGrid) -> float:
    """The duration of the shortest bump of 180° within the rig's limits. Raises `InputError` if there is none."""
    return shortest_duration(rig, ShapedPulse(angle_deg=180, phase_deg=90), grid, "max_duration_s")


def usual_duration_s(rig: Rig, pi_s: float, spline_s: float = 0.0) -> float:
    """A round duration that suits a design, where an ordinary π pulse takes `pi_s` and a spline at least `spline_s`."""
    ring_down_s = 2 / rig.resonator.kappa
    useful_s = max(_DESIGN_IN_PULSES * pi_s, _DESIGN_IN_RING_DOWNS * ring_down_s, _DESIGN_IN_SPLINES * spline_s)
    return round_step(useful_s, up=True)


class Hardware:
    """The limits that a rig and a goal set on a pulse, after the signal chain has been compensated.

    Attributes:
        goal: The goal, with `max_duration_s` filled in.
        max_duration_s: The goal's, or else the `usual_duration_s` of the rig.
        scenarios: The rig, then each corner of the goal's `robust`.
        coupling: The nominal g, in rad/s.
        drive_limit: The largest |ω|, in 1/s.
        field_limit: The largest |E|.
        gate_margin_s: How much longer than a pulse the gate is open.
        before_s: How long before a pulse a window must close: the leads of the gate and the protection marker.
        after_s: How long after a pulse a window may open: their lags, or the receiver's dead time.
        gate_budget_s: How long the gate may be open in one shot.
        longest_s: The longest pulse that all limits allow. It has `most_samples` samples.
        duration_field: The field of the request that sets `longest_s`.
        bandwidth_spacing_s: How far apart a spline's knots must be to keep the goal's bandwidth.
        shortest_spline_s: The shortest spline with such knots, which are also at least two samples apart.
    """

    def __init__(self, rig: Rig, goal: AnyGoal, grid: AwgGrid) -> None:
        self.rig, self.grid, self.scenarios = rig, grid, goal.robust.scenarios(rig)
        self.coupling, rate = math.tau * rig.spins.coupling_hz, grid.sample_rate_hz
        chain = chain_of(rig.line, rate)
        self._chain = chain if chain.reach else None
        self.drive_limit = chain.strongest(rig.awg.max_volts * (1 - 1e-9) - grid.rounding_volts) * rig.drive_per_volt
        self.field_limit = float(model.field_of(rig.resonator.max_photons or math.inf))
        self.gate_margin_s = rig.awg.gate_lead_s + rig.awg.gate_lag_s + (2 * chain.reach + 2) / rate
        self.before_s, self.after_s = (samples / rate for samples in clear_margins(rig, grid))
        rate_hz = getattr(goal, "repetition_rate_hz", USUAL_RATE_HZ)  # a design that chooses it can slow down
        period_s = 1 / rate_hz if rate_hz else grid.max_period_s or math.inf
        self.gate_budget_s = (rig.line.max_duty_cycle or math.inf) * period_s
        self.bandwidth_spacing_s = BANDWIDTH_TIMES_SPACING / (goal.bandwidth_hz or math.inf)
        self.shortest_spline_s = _FEWEST_INTERVALS * max(2 / rate, self.bandwidth_spacing_s)
        self.max_duration_s = goal.max_duration_s or usual_duration_s(rig, bump_pi_s(rig, grid), self.shortest_spline_s)
        self.goal = goal.model_copy(update={"max_duration_s": self.max_duration_s})
        fewest_pulses = 3 if getattr(goal, "objective", "") == "train" else 2
        longest = {
            "max_duration_s": self.max_duration_s,
            "rig.line.max_pulse_s": (rig.line.max_pulse_s or math.inf) - self.gate_margin_s,
            "rig.line.max_duty_cycle": self.gate_budget_s / fewest_pulses - self.gate_margin_s,
        }
        self.duration_field = min(longest, key=longest.__getitem__)
        self.longest_s = max(longest[self.duration_field], 1 / rate)
        self.most_samples = min(math.floor(self.longest_s * rate + 1e-6), MAX_PULSE_SAMPLES)

    def whole_samples(self, duration_s: float) -> float:
        """The nearest duration that is a whole number of samples, and within the limits."""
        return min(round(duration_s * self.grid.sample_rate_hz), self.most_samples) / self.grid.sample_rate_hz

    def parting_s(self, pulse_s: float) -> float:
        """How long after a pulse's end the next may start, if `line.max_pulse_s` is to count them as two."""
        return self.gate_margin_s + self.rig.line.gap_after(pulse_s + self.gate_margin_s)

    def allows_stretch(self, span_s: float) -> bool:
        """Whether `line.max_pulse_s` allows pulses that span this time, even if they count as one."""
        return span_s + self.gate_margin_s <= (self.rig.line.max_pulse_s or math.inf)

    def allows_pair(self, pulse_s: float, tau_s: float) -> bool:
        """Whether `line.max_pulse_s` allows two pulses of that length, τ apart."""
        return self.allows_stretch(tau_s + pulse_s) or tau_s - pulse_s >= self.parting_s(pulse_s)

    def shortest_turn_s(self, angle: float, drive_gain: float = 1.0, field_gain: float = 1.0) -> float:
        """The least time in which a pulse that starts and ends with an empty resonator can turn a spin.

        That pulse fills the resonator at full drive, holds the field if it reaches its limit, and empties it at full
        drive. With E∞ the steady field at full drive and r = peak / E∞, the two ramps together have

            time = (2/κ) log((1 + r)/(1 − r)),    ∫E dt = −(2/κ) E∞ log(1 − r²).

        Args:
            angle: The angle, in radians.
            drive_gain: A factor on the limit on the drive.
            field_gain: A factor on the limit on the field.
        """
        half_kappa, area = self.rig.resonator.kappa / 2, angle / self.coupling
        steady = drive_gain * self.drive_limit / half_kappa

        def swept(peak: float) -> float:
            return -steady * math.log1p(-((peak / steady) ** 2)) / half_kappa

        peak = min(field_gain * self.field_limit, steady * (1 - 1e-9))
        if swept(peak) > area:
            peak = float(brentq(lambda trial: swept(trial) - area, 0, peak, xtol=1e-14 * peak))
        return 2 * math.atanh(peak / steady) / half_kappa + max(0.0, area - swept(peak)) / peak

    def limits(self, effort: Effort, rabi: float = math.inf) -> Limits:
        """The limits for the search. The field is also held to a Rabi frequency, in rad/s, if one is given."""
        field = min(self.field_limit, rabi / self.coupling)
        return Limits(
            self.drive_limit * effort.share, field * effort.share * SOFT_MARGIN, effort.stiffness, self._chain
        )

    def spline(
        self, duration_s: float, offset: float, effort: Effort, *, silence_s: float = 0, most: int = MOST_COEFFICIENTS
    ) -> Channel:
        """A channel for a free drive.

        Args:
            duration_s: The pulse's duration.
            offset: The largest offset of a spin that it will act on, in rad/s.
            effort: It sets the time step and the penalties.
            silence_s: How long the channel goes on after the pulse.
            most: The most coefficients of the spline.
        """
        wanted = max(_USUAL_COEFFICIENTS, math.ceil(COEFFICIENTS_PER_RADIAN * offset * duration_s))
        intervals = math.floor(_FEWEST_INTERVALS * duration_s / self.shortest_spline_s + 1e-6)
        intervals = min(max(intervals, _FEWEST_INTERVALS), min(wanted, most) + 3)
        # A rig may have far more drive than any pulse can use. The field has to outrun neither the outermost spins nor
        # the knots, by more than a radian for each and one whole turn.
        limits, decay = self.limits(effort, max(offset, (intervals + math.tau) / duration_s)), self.rig.resonator.decay
        # No more drive is needed than holds the fullest field at that offset and raises it in a tenth of the pulse.
        radius = min(limits.drive, limits.field * (abs(decay) + offset + 10 / duration_s))
        # Left alone by the search, the field would reach this; pulses that swing it about stay well under.
        field = min(limits.field, radius * min(1 / decay.real, duration_s / 4))
        kerr = abs(math.tau * self.rig.resonator.kerr_hz)
        if kerr:  # it detunes the resonator from the drive, which a chirp makes up for only in part
            field = min(field, 2 * (radius / model.kerr_shift(kerr, 1.0)) ** (1 / 3))
        rate = max(coupling_range(self.rig.spins)[1] * field / 2, offset / 2, 2 * model.kerr_shift(kerr, field))
        steps = math.ceil(max(rate * duration_s, intervals / 2) / effort.radians_per_step)
        family = SplineDrive(duration_s, intervals - 3, radius, min(steps, MOST_STEPS))
        return Channel(family, self.scenarios, limits, round(silence_s / duration_s * family.steps))

    def variables_for(self, channel: Channel, pulse: AnyPulse, delay_s: float) -> Floats:
        """The variables of a `spline` channel that come nearest to a pulse which starts `delay_s` into it."""
        rate = _FITTED_SAMPLES / channel.family.duration_s
        drive, lead = drive_of(self.rig, sample_pulse(self.rig, pulse, rate)), round(delay_s * rate)
        placed = np.pad(drive, (max(lead, 0), _FITTED_SAMPLES))[max(-lead, 0) :][:_FITTED_SAMPLES]
        return cast(SplineDrive, channel.family).variables_for(placed)

    def drive_pulse(self, channel: Channel, x: Floats) -> DrivePulse:
        """A `spline` channel's pulse on the AWG's clock, nudged by Newton's method to leave the resonator empty."""
        family = cast(SplineDrive, channel.family)
        treads = min(round(family.duration_s * self.grid.sample_rate_hz), MOST_TREADS)
        free = Channel(family, [self.rig], Limits()).wiring

        def left(variables: Floats) -> complex:
            played = Drive.of_samples(family.sampled(variables, treads), treads / family.duration_s)
            return complex(empty_field(self.rig.resonator, played, np.array([family.duration_s])).field[0])

        for _ in range(_NUDGES):
            played, slopes = play(free, x), np.zeros((3, len(x)))
            # The gradients of the penalty alone, and with the real and the imaginary part of the last field added.
            for g_end, slope in zip((0j, 1 + 0j, 1j), slopes, strict=True):
                play_back(free, x, played, np.zeros_like(played.middles), np.array([g_end]), slope)
            error = left(x)
            nudged = x - np.linalg.lstsq(slopes[1:] - slopes[0], [error.real, error.imag], rcond=1e-6)[0]
            x = nudged if abs(left(nudged)) < abs(error) and np.abs(nudged - x).max() < _LARGEST_NUDGE else x
        volts: Complexes = volts_for(self.rig, family.sampled(x, treads))
        return DrivePulse(duration_s=family.duration_s, i_volts=volts.real.tolist(), q_volts=volts.imag.tolist())
