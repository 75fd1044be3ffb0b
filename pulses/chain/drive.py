"""The drive that reaches the resonator, without its long silences and repeats."""

from dataclasses import dataclass, replace

import numpy as np

from pulses.arrays import Complexes, Floats, Ints


@dataclass(frozen=True)
class Turn:
    """An instantaneous rotation of every spin. `rotation` is angle × exp(i · phase), in radians."""

    time_s: float
    rotation: complex


@dataclass(frozen=True, eq=False)
class Drive:
    """ω(t) in 1/s, held over each sample and zero outside the bursts.

    Burst k begins at sample `starts[k]` and plays `values[sources[k]:][:lengths[k]]`, so repeats share
    their values. Bursts are in order and do not overlap.
    """

    sample_rate_hz: float
    samples: int
    starts: Ints
    lengths: Ints
    sources: Ints
    values: Complexes
    turns: tuple[Turn, ...] = ()

    @classmethod
    def of_samples(cls, values: Complexes, sample_rate_hz: float, samples: int | None = None) -> "Drive":
        """One burst at time 0, then silence up to `samples`."""
        zero, length = np.zeros(1, np.int64), np.array([len(values)], np.int64)
        values = np.ascontiguousarray(values, np.complex128)
        return cls(float(sample_rate_hz), samples or len(values), zero, length, zero, values)

    def until(self, samples: int) -> "Drive":
        """The same drive in a shot that ends after so many samples, by when every burst must have begun."""
        return replace(self, samples=samples, lengths=np.minimum(self.lengths, samples - self.starts))

    def integral(self, times_s: Floats) -> Complexes:
        """∫ω dt from 0 to each of the times, with their shape. It has no unit."""
        if not len(self.starts):
            return np.zeros(len(times_s), complex)
        total, positions = np.append(0, np.cumsum(self.values)), times_s * self.sample_rate_hz
        wholes = total[self.sources + self.lengths] - total[self.sources]
        burst = np.maximum(np.searchsorted(self.starts, positions, "right") - 1, 0)
        reached = self.sources[burst] + np.clip(positions - self.starts[burst], 0, self.lengths[burst])
        within = np.interp(reached, np.arange(len(total)), total) - total[self.sources[burst]]
        return np.asarray(((np.cumsum(wholes) - wholes)[burst] + within) / self.sample_rate_hz, complex)

    @property
    def onset_s(self) -> float:
        """When the first pulse begins."""
        bursts = (self.starts[:1] / self.sample_rate_hz).tolist()
        return float(min([*bursts, *(turn.time_s for turn in self.turns[:1]), self.duration_s]))

    @property
    def duration_s(self) -> float:
        """The length of the shot, silences included."""
        return self.samples / self.sample_rate_hz
