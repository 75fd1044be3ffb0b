"""What the compiler needs to know of an AWG."""

import math
from dataclasses import dataclass

import numpy as np

from pulses.arrays import Complexes
from pulses.limits import MAX_SHOT_SAMPLES, MAX_STORED_SAMPLES

TOUCHING = 1e-4
"""In samples. Times that differ by less are the same but for floating-point error, even 10¹¹ samples into a shot."""
LIMIT_SLACK = 1 + 1e-12
"""A peak that is this much of its limit equals the limit but for floating-point error."""
_TYPED = 1 + 1e-6
"""A drive of this much of the limit is the limit as typed with seven digits: under a twentieth of any DAC's step."""


def nearest_sample(position: float) -> int:
    """The sample boundary nearest to a position in samples. One that is half-way always goes to the earlier."""
    return math.floor(position + 0.5 - TOUCHING)


def whole_samples(length: float) -> int:
    """How many samples a length in samples reaches into, forgiving floating-point error."""
    return math.ceil(length - TOUCHING / 10)


@dataclass(frozen=True, kw_only=True)
class AwgGrid:
    """An AWG's clock, DAC and sequencer. With only a rate it is the ideal AWG."""

    sample_rate_hz: float
    max_code: int | None = None
    """Codes run from −max_code to max_code. None means no quantisation."""
    range_volts: float = 1.0
    """The output at `max_code`."""
    granularity: int = 1
    """A segment's length is a multiple of this many samples."""
    min_length: int = 1
    """The fewest samples in a segment."""
    memory_samples: int = MAX_STORED_SAMPLES
    """How many samples each channel can store."""
    max_segments: int = MAX_SHOT_SAMPLES
    max_steps: int = MAX_SHOT_SAMPLES
    """The most entries in the sequencer's table."""
    max_loops: int = MAX_SHOT_SAMPLES
    """How often one entry can repeat its segment."""
    protect_step: int = 1
    """The marker that protects the receiver can change only at multiples of this many samples."""
    loops_shots: bool = False
    """Whether a loop can hold whole shots with their waits for a trigger. If not, each repeat takes its own steps."""
    min_period_s: float | None = None
    max_period_s: float | None = None
    """The range of the AWG's own timer, where that triggers the shots. A design that chooses the rate keeps to it."""

    def most_steps(self, repeats: int) -> int:
        """How many steps fit if every shot is to play so many times."""
        return self.max_steps if self.loops_shots else self.max_steps // repeats

    @property
    def volts_per_code(self) -> float:
        """One step of the DAC. The ideal AWG stores volts, so there it is 1."""
        return 1.0 if self.max_code is None else self.range_volts / self.max_code

    @property
    def rounding_volts(self) -> float:
        """A bound on what quantisation adds to sqrt(I² + Q²): half a step in each channel is 0.71 steps."""
        return 0.75 * self.volts_per_code if self.max_code else 0.0

    @property
    def usable_samples(self) -> int:
        """The AWG's memory, or echodrive's own limit on stored samples if that is lower."""
        return min(self.memory_samples, MAX_STORED_SAMPLES)

    def quantise(self, volts: Complexes) -> Complexes:
        """I + iQ at the nearest codes. Nothing is clipped: the limits are checked on the result."""
        if self.max_code is None:
            return volts
        return np.asarray(np.round(volts / self.volts_per_code) * self.volts_per_code, complex)

    def rounded_within(self, volts: Complexes, limit_volts: float) -> Complexes:
        """Keep quantisation from carrying a sample over a limit on sqrt(I² + Q²) that the sample itself respects.

        Such a sample is put on the nearest pair of codes within the limit. Every other sample is left as it is, so
        one that is really over the limit stays over it.
        """
        most = limit_volts * LIMIT_SLACK
        near = np.flatnonzero(np.abs(volts) > most - self.rounding_volts)
        pushed = near[(np.abs(self.quantise(volts[near])) > most) & (np.abs(volts[near]) <= limit_volts * _TYPED)]
        if not len(pushed):
            return volts
        moved, wanted = volts.copy(), volts[pushed] * np.minimum(1, limit_volts / np.abs(volts[pushed]))
        if self.max_code is not None:
            codes = wanted[:, None] / self.volts_per_code
            corners = (
                np.floor(codes.real) + 1j * np.floor(codes.imag) + np.array([0, 1, 1j, 1 + 1j])
            ) * self.volts_per_code
            errors = np.where(np.abs(corners) <= most, np.abs(corners - wanted[:, None]), np.inf)
            wanted = corners[np.arange(len(pushed)), errors.argmin(axis=1)]
        moved[pushed] = wanted
        return moved
