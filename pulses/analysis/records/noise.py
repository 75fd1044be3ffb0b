"""The noise of a record near the echo's frequency, where a receiver's bandwidth may have correlated the samples.

The scatter of the samples depends on that bandwidth, but the noise density under the echo does not. So the
periodogram of noise-only stretches is fitted with flat and low-pass shapes, weighted by their likelihood.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from pulses.arrays import Floats, Samples

_GROUPS = 200
_ORDERS = (1, 2, 3, 4, 8)
_PLENTY = 1000


@dataclass(frozen=True, eq=False)
class Spectrum:
    """Periodogram bins. Frequencies are distances from the echo's own; power is per quadrature and per hertz."""

    frequencies_hz: Floats
    power: Floats

    @classmethod
    def of(cls, stretches: Sequence[Samples], interval_s: float, if_hz: float, with_means: bool = False) -> "Spectrum":
        frequencies, power = [], []
        for stretch in stretches:
            hz, energy = np.fft.fftfreq(len(stretch), interval_s), np.abs(np.fft.fft(stretch)) ** 2
            both = np.iscomplexobj(stretch)
            kept = (hz != 0 if both else hz > 0) | (with_means & (hz == 0))  # in raw samples the mean is the baseline
            frequencies.append(np.abs(hz[kept] - (if_hz if both else abs(if_hz))))
            power.append(energy[kept] * interval_s / len(stretch) / (2 if both else 1))
        order = np.argsort(np.concatenate(frequencies))
        return cls(np.concatenate(frequencies)[order], np.concatenate(power)[order])


@dataclass(frozen=True, eq=False)
class Noise:
    """S(f) = level / (1 + (f / corner)^(2 · order)), per quadrature and per hertz."""

    level: float
    corner_hz: float
    order: int
    relative_error: float
    """Of `level`."""
    excess: bool = False
    """There is more noise under the echo than beside it, as with drift, so only those few bins were used."""

    def density(self, frequencies_hz: Floats) -> Floats:
        return self.level / (1 + (frequencies_hz / self.corner_hz) ** (2 * self.order))


def estimate_noise(spectrum: Spectrum, echo_band_hz: float) -> Noise:
    hz, power = _below_the_stop_band(spectrum)
    noise = _fitted(hz, power)
    # No filter has exactly one of these shapes. With many bins that shows, so then keep to the flat part.
    flat = int(np.searchsorted(hz, noise.corner_hz / 2))
    if _PLENTY <= flat < len(hz):
        correction = float(np.mean(power[:flat] / noise.density(hz[:flat])))
        noise = replace(noise, level=noise.level * correction, relative_error=max(noise.relative_error, flat**-0.5))

    count = max(int(np.searchsorted(hz, echo_band_hz)), min(8, len(hz)))
    surplus = float(np.mean(power[:count] / noise.density(hz[:count])))
    if math.log(max(surplus, 1e-300)) * math.sqrt(count) > 4:
        return replace(noise, level=noise.level * surplus, relative_error=1 / math.sqrt(count), excess=True)
    return noise


def _fitted(hz: Floats, power: Floats) -> Noise:
    starts = np.unique((np.linspace(0, 1, _GROUPS, endpoint=False) ** 2 * len(hz)).astype(int))
    counts, sums = np.diff(starts, append=len(hz)), np.add.reduceat(power, starts)
    middles = np.add.reduceat(hz, starts) / counts
    corners = np.geomspace(max(hz[min(15, len(hz) - 1)], hz[-1] / 8), 2 * hz[-1], 48)
    shapes = [(math.inf, 1)] + [(float(corner), order) for order in _ORDERS for corner in corners]
    falls = 1 + np.vstack([0 * middles, *(np.outer(corners ** (-2 * k), middles ** (2 * k)) for k in _ORDERS)])
    levels = np.maximum(falls @ sums / len(hz), 1e-300)
    evidence = np.log(falls) @ counts - len(hz) * np.log(levels)
    evidence[0] += math.log(4 * len(shapes))  # white noise is the likeliest case beforehand
    weights = np.exp(evidence - evidence.max())
    weights /= weights.sum()
    mean = float(weights @ np.log(levels))
    error = math.sqrt(weights @ (np.log(levels) - mean) ** 2 + 1 / len(hz))
    return Noise(math.exp(mean + 0.5 / len(hz)), *shapes[int(np.argmax(weights))], error)


def _below_the_stop_band(spectrum: Spectrum) -> tuple[Floats, Floats]:
    """The bins up to where the power has fallen to a tenth. Beyond, it says nothing of the level under the echo."""
    total = np.append(0, np.cumsum(spectrum.power))
    ends = np.unique(np.geomspace(min(32, len(spectrum.power)), len(spectrum.power), 60).astype(int))
    starts = np.maximum(np.minimum(ends * 4 // 5, ends - 16), 0)
    local, earlier = (total[ends] - total[starts]) / (ends - starts), total[ends] / ends
    fallen = (local < earlier / 6) & ((total[-1] - total[starts]) / (len(total) - 1 - starts) < earlier / 6)
    end = ends[np.argmax(fallen)] if fallen.any() else len(spectrum.power)
    return spectrum.frequencies_hz[:end], spectrum.power[:end]
