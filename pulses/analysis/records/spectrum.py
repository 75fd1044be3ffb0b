"""The spectrum of a signal in a record's windows, and whether it is more than noise.

Each window is expanded in cosines (an orthonormal DCT). Term k of a window of length T lies at k / 2T. White noise
gives independent terms of equal variance, and a smooth signal fills only the first few.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.fft import dct

from pulses.analysis.records.alignment import Aligned, at_carrier
from pulses.analysis.records.noise_shape import Noise
from pulses.arrays import Floats, Ints, Samples

_ECHO_SHARE = 0.99
"""An echo's band holds this share of its energy."""
_FEWEST_TERMS = 6
"""In a band, per window."""
_MARGIN = 1.5
"""χ² is taken over this many times the echo's band, since a wrong shape differs most in the wings."""
_WORTH_COUNTING = 2.5
"""Terms beyond the echo's band count as far as they hold, on average, this many times the power of noise."""


class Excess(NamedTuple):
    """What a signal holds beyond noise."""

    energy: float
    """In units of the noise's variance, so its root is the SNR of this record."""
    chance: float
    """That noise alone would hold as much."""


@dataclass(frozen=True, eq=False)
class Spectrum:
    """The cosine terms of every window, by rising distance from the carrier."""

    frequencies_hz: Floats
    terms: Samples
    """Complex, unless the record has one channel and no IF. Noise of density S gives each part the variance S."""
    windows: Ints
    """The window that each term belongs to, counted among those that the record covers."""

    @classmethod
    def of(cls, aligned: Aligned, stacked: Floats) -> "Spectrum":
        """Expand a signal that is given at `aligned.inside`, in the stacked form."""
        if_hz, interval = aligned.acquisition.if_hz, aligned.interval_s
        parts = aligned.by_window(at_carrier(aligned.unstacked(stacked), aligned.times[aligned.inside], if_hz))
        hz = np.concatenate([np.arange(len(part)) / (2 * len(part) * interval) for part in parts])
        terms = np.concatenate([dct(part, norm="ortho") for part in parts]) * math.sqrt(interval)
        # Beyond this distance, one channel at an IF only repeats what lies nearer.
        top_hz = min(abs(if_hz), 0.5 / interval - abs(if_hz)) if if_hz and not aligned.both else math.inf
        order = np.argsort(hz, kind="stable")[: np.count_nonzero(hz <= top_hz)]
        return cls(hz[order], terms[order], np.repeat(np.arange(len(parts)), aligned.lengths)[order])

    @property
    def quadratures(self) -> int:
        """The degrees of freedom in each term."""
        return 2 if np.iscomplexobj(self.terms) else 1

    def band_hz(self, share: float = _ECHO_SHARE) -> float:
        """The frequency under which that share of the energy lies."""
        total = np.cumsum(np.abs(self.terms) ** 2)
        last = max(int(np.searchsorted(total, share * total[-1])), _FEWEST_TERMS * (int(self.windows.max()) + 1) - 1)
        return float(self.frequencies_hz[min(last, len(total) - 1)])

    def mean_density(self, noise: Noise) -> float:
        """The density of the noise that a filter matched to this signal lets through."""
        return float(np.average(noise.density(self.frequencies_hz), weights=np.abs(self.terms) ** 2 + 1e-300))

    def whitened(self, noise: Noise, band_hz: float) -> Samples:
        """The terms up to `band_hz`, each in units of its own noise."""
        count = np.searchsorted(self.frequencies_hz, band_hz, "right")
        return np.asarray(self.terms[:count] / np.sqrt(noise.density(self.frequencies_hz[:count])))

    def filled_hz(self, noise: Noise, band_hz: float) -> float:
        """The frequency up to which this signal stands above the noise, but at least `band_hz`."""
        power = np.abs(self.whitened(noise, max(noise.corner_hz, band_hz))) ** 2 / self.quadratures
        return max(band_hz, float(self.frequencies_hz[np.argmax(np.cumsum(power - _WORTH_COUNTING))]))

    def excess(self, noise: Noise, band_hz: float) -> Excess:
        """Test the energy under ever higher frequencies, an octave apart, so that no width of signal is favoured."""
        totals = np.cumsum(np.abs(self.whitened(noise, max(noise.corner_hz, band_hz))) ** 2)
        fewest = min(_FEWEST_TERMS * (int(self.windows.max()) + 1), len(totals))
        counts = np.unique(np.geomspace(fewest, len(totals), (len(totals) // fewest).bit_length() + 1).astype(int))
        freedom = self.quadratures * counts
        chance = len(counts) * noise.chance_of(totals[counts - 1] / freedom, freedom)
        filled = len(self.whitened(noise, self.filled_hz(noise, band_hz)))
        return Excess(max(totals[filled - 1] - self.quadratures * filled, 0), chance)

    def chi_squared(self, noise: Noise, band_hz: float, parameters: int) -> tuple[float, int]:
        """Reduced, and its degrees of freedom. Only the echo's band counts: elsewhere any model fits."""
        terms = self.whitened(noise, _MARGIN * band_hz)
        freedom = max(1, self.quadratures * len(terms) - parameters)
        return float(np.sum(np.abs(terms) ** 2)) / freedom, freedom
