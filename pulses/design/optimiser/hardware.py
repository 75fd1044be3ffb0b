"""What the rig lets a designed pulse do, and the way from variables to a pulse that it can play."""

import math
from dataclasses import dataclass
from typing import cast

import numpy as np
from scipy.optimize import brentq

from pulses import model
from pulses.arrays import Complexes, Floats
from pulses.chain import Drive, chain_of, clear_margins, drive_of, volts_for
from pulses.compiler import sample_pulse
from pulses.design.optimiser.channel import SOFT_MARGIN, Channel, Fields, Limits
from pulses.design.optimiser.families import BANDWIDTH_TIMES_SPACING, SplineDrive
from pulses.limits import MAX_PULSE_SAMPLES
from pulses.program import AwgGrid
from pulses.solver import coupling_range, empty_field
from pulses.spec.goals import AnyGoal
from pulses.spec.pulse import AnyPulse, DrivePulse
from pulses.spec.rig import Rig
from pulses.spec.sequence import USUAL_RATE_HZ

_MOST_COEFFICIENTS, _FEWEST_INTERVALS = 96, 6
"""The size of a spline. It has three more intervals than coefficients, and needs three of those to fill, hold and
empty the resonator."""
MOST_STEPS = 4000
"""Time steps of one pulse in the search. More would make each iteration too slow."""
_MOST_TREADS, _FITTED_SAMPLES = 8192, 2048
"""The most samples of a finished pulse, and those of a pulse that a spline is fitted to. Both resolve any spline."""
_USEFUL_NUTATION = 60.0
"""Radians in a pulse's duration. A stronger drive is left unused: it would only make the search harder."""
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


ROUGH, FINE = Effort(0.4, 3.0), Effort(0.12, 300.0)
"""The efforts for racing many starts, and for polishing the winner."""


class Hardware:
    """The limits that a rig and a goal set on a pulse, after the signal chain has been compensated.

    Attributes:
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
        self.rig, self.goal, self.grid, self.scenarios = rig, goal, grid, goal.robust.scenarios(rig)
        self.coupling, rate = math.tau * rig.spins.coupling_hz, grid.sample_rate_hz
        chain = chain_of(rig.line, rate)
        self._shaping = chain.filter_gain if chain.reach else None
        self.drive_limit = chain.strongest(rig.awg.max_volts * (1 - 1e-9) - grid.rounding_volts) * rig.drive_per_volt
        self.field_limit = float(model.field_of(rig.resonator.max_photons or math.inf))
        self.gate_margin_s = rig.awg.gate_lead_s + rig.awg.gate_lag_s + (2 * chain.reach + 2) / rate
        self.before_s, self.after_s = (samples / rate for samples in clear_margins(rig, grid))
        rate_hz = getattr(goal, "repetition_rate_hz", USUAL_RATE_HZ)  # a design that chooses it can slow down
        period_s = 1 / rate_hz if rate_hz else grid.max_period_s or math.inf
        self.gate_budget_s = (rig.line.max_duty_cycle or math.inf) * period_s
        fewest_pulses = 3 if getattr(goal, "objective", "") == "train" else 2
        longest = {
            "max_duration_s": goal.max_duration_s,
            "rig.line.max_pulse_s": (rig.line.max_pulse_s or math.inf) - self.gate_margin_s,
            "rig.line.max_duty_cycle": self.gate_budget_s / fewest_pulses - self.gate_margin_s,
        }
        self.duration_field = min(longest, key=longest.__getitem__)
        self.longest_s = max(longest[self.duration_field], 1 / rate)
        self.most_samples = min(math.floor(self.longest_s * rate + 1e-6), MAX_PULSE_SAMPLES)
        self.bandwidth_spacing_s = BANDWIDTH_TIMES_SPACING / (goal.bandwidth_hz or math.inf)
        self.shortest_spline_s = _FEWEST_INTERVALS * max(2 / rate, self.bandwidth_spacing_s)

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

    def limits(self, effort: Effort, duration_s: float = 0.0) -> Limits:
        """The limits for the search. With a duration, the field is also held to what such a pulse can use."""
        field = min(self.field_limit, _USEFUL_NUTATION / (self.coupling * duration_s) if duration_s else math.inf)
        drive = self.drive_limit * effort.share
        return Limits(drive, field * effort.share * SOFT_MARGIN, effort.stiffness, self._shaping)

    def spline(
        self, duration_s: float, offset: float, effort: Effort, *, silence_s: float = 0, most: int = _MOST_COEFFICIENTS
    ) -> Channel:
        """A channel for a free drive.

        Args:
            duration_s: The pulse's duration.
            offset: The largest offset of a spin that it will act on, in rad/s.
            effort: It sets the time step and the penalties.
            silence_s: How long the channel goes on after the pulse.
            most: The most coefficients of the spline.
        """
        limits, decay = self.limits(effort, duration_s), self.rig.resonator.decay
        # No more drive is needed than holds the fullest field at that offset and raises it in a tenth of the pulse.
        radius = min(limits.drive, limits.field * (abs(decay) + offset + 10 / duration_s))
        intervals = math.floor(_FEWEST_INTERVALS * duration_s / self.shortest_spline_s + 1e-6)
        intervals = min(max(intervals, _FEWEST_INTERVALS), most + 3)
        # Left alone by the search, the field would reach this; pulses that swing it about stay well under.
        field = min(limits.field, radius * min(1 / decay.real, duration_s / 4))
        kerr = abs(math.tau * self.rig.resonator.kerr_hz)
        if kerr:  # it detunes the resonator from the drive, which a chirp makes up for only in part
            field = min(field, 2 * (radius / model.kerr_shift(kerr, 1.0)) ** (1 / 3))
        rate = max(coupling_range(self.rig.spins)[1] * field, offset / 2, 2 * model.kerr_shift(kerr, field))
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
        treads = min(round(family.duration_s * self.grid.sample_rate_hz), _MOST_TREADS)
        free = Channel(family, [self.rig], Limits())

        def left(variables: Floats) -> complex:
            played = Drive.of_samples(family.sampled(variables, treads), treads / family.duration_s)
            return complex(empty_field(self.rig.resonator, played, np.array([family.duration_s])).field[0])

        for _ in range(_NUDGES):
            fields, _, gradient = free.play(x)
            none = np.zeros_like(fields.areas)
            # The gradients of the penalty alone, and with the real and the imaginary part of the last field added.
            slopes = np.array([gradient(Fields(none, np.array([e]))) for e in (0j, 1 + 0j, 1j)])
            error = left(x)
            nudged = x - np.linalg.lstsq(slopes[1:] - slopes[0], [error.real, error.imag], rcond=1e-6)[0]
            x = nudged if abs(left(nudged)) < abs(error) and np.abs(nudged - x).max() < _LARGEST_NUDGE else x
        volts: Complexes = volts_for(self.rig, family.sampled(x, treads))
        return DrivePulse(duration_s=family.duration_s, i_volts=volts.real.tolist(), q_volts=volts.imag.tolist())
