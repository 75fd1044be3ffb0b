"""What the sampler needs to know of an AWG."""

from dataclasses import dataclass

import numpy as np

from pulses.arrays import Complexes
from pulses.limits import MAX_SHOT_SAMPLES, MAX_STORED_SAMPLES


@dataclass(frozen=True, kw_only=True)
class AwgGrid:
    """An AWG's clock, DAC and sequencer. With only a rate it is the ideal AWG."""

    sample_rate_hz: float
    max_code: int | None = None
    """Codes run from −max_code to max_code. None means no quantisation."""
    range_volts: float = 1.0
    """The output at `max_code`."""
    granularity: int = 1
    min_length: int = 1
    memory_samples: int = MAX_STORED_SAMPLES
    max_segments: int = MAX_SHOT_SAMPLES
    max_steps: int = MAX_SHOT_SAMPLES
    max_loops: int = MAX_SHOT_SAMPLES

    @property
    def volts_per_code(self) -> float:
        return 1.0 if self.max_code is None else self.range_volts / self.max_code

    @property
    def rounding_volts(self) -> float:
        """A bound on what quantisation adds to sqrt(I² + Q²)."""
        return 0.75 * self.volts_per_code if self.max_code else 0.0

    @property
    def usable_samples(self) -> int:
        """Of the memory, as far as echodrive can fill it."""
        return min(self.memory_samples, MAX_STORED_SAMPLES)

    def quantise(self, volts: Complexes) -> Complexes:
        """I + iQ at the nearest codes. Nothing is clipped: the limits are checked on the result."""
        if self.max_code is None:
            return volts
        return np.asarray(np.round(volts / self.volts_per_code) * self.volts_per_code, complex)
