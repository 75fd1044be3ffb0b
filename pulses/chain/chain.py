"""The signal chain between the AWG and the resonator, in both directions.

    AWG → mixer → amplifier → shift by the IF → line's response → × drive_per_volt → ω

*Wanted volts* are ω / drive_per_volt: the I + iQ that a perfect chain with no IF would need. The amplifier is
taken to pass nothing while its gate is closed.
"""

import cmath
import math
from functools import lru_cache

import numpy as np
from scipy.signal import convolve

from pulses.arrays import Complexes, Floats
from pulses.chain import stages
from pulses.spec.line import Line
from pulses.spec.rig import Rig


def drive_of(rig: Rig, wanted: Complexes) -> Complexes:
    """The drive ω in 1/s that wanted volts stand for."""
    return wanted * rig.drive_per_volt


def volts_for(rig: Rig, drive: Complexes) -> Complexes:
    """The wanted volts of a drive ω in 1/s."""
    return drive / rig.drive_per_volt


class Chain:
    """Takes sampled volts through a line, forwards (`deliver`) and backwards (`prepare`).

    Volts are complex, I + iQ, with shape (samples,). `turns` is the phase of the IF at their first sample, in cycles.
    """

    def __init__(self, line: Line, sample_rate_hz: float) -> None:
        mixer, amplifier, response = line.mixer, line.amplifier, line.response
        self.clean = not (line.if_hz or mixer or amplifier or response)
        """Whether the chain changes nothing, so that the wanted volts are the AWG's."""
        self._rate, self._cycles, self._mixer = sample_rate_hz, line.if_hz / sample_rate_hz, mixer
        self._unmixer = mixer if mixer and mixer.compensate else None
        self._curve = stages.Compression(amplifier) if amplifier else None
        self._uncurve = self._curve if amplifier and amplifier.compensate else None
        one = np.ones(1, complex)
        self._taps = stages.filter_taps(response, sample_rate_hz, inverse=False) if response else one
        self._untaps = (
            stages.filter_taps(response, sample_rate_hz, inverse=True) if response and response.compensate else one
        )
        # Holding a sample for its whole interval weakens and delays a tone at the IF.
        self._hold = complex(np.sinc(self._cycles) * cmath.exp(-1j * math.pi * self._cycles))
        self.idle = stages.null_of(self._unmixer) if self._unmixer else 0j
        """The AWG's volts between pulses."""
        self.reach = len(self._untaps) // 2
        """Samples that `prepare` adds at either end."""
        self.spread = len(self._taps) // 2
        """Samples that `deliver` adds at either end."""

    def turns_at(self, sample: int) -> float:
        """The IF's phase at a sample, in cycles. It is rounded, so that pulses whole periods apart can loop."""
        return round(sample * self._cycles % 1, 7) % 1

    def prepare(self, wanted: Complexes, turns: float) -> Complexes:
        """The AWG's volts that give the wanted ones. Only the stages that are to be compensated are undone."""
        if self.clean:
            return wanted
        volts = self.filtered(wanted)
        return self._predistort(volts * self._oscillator(len(volts), turns) / self._hold)

    def deliver(self, volts: Complexes, turns: float) -> Complexes:
        """What the AWG's volts become, as wanted volts."""
        if self.clean:
            return volts
        mixed = stages.mix(self._mixer, volts) if self._mixer else volts
        amplified = self._curve.amplify(mixed) if self._curve else mixed
        return np.asarray(convolve(amplified * self._hold / self._oscillator(len(volts), turns), self._taps), complex)

    def filtered(self, wanted: Complexes) -> Complexes:
        """The wanted volts with the line's response undone, if it is to be compensated."""
        return np.asarray(convolve(wanted, self._untaps), complex)

    def filter_gain(self, frequencies_hz: Floats) -> Complexes:
        """The complex gain of `filtered` at each offset from the carrier."""
        delays = (np.arange(len(self._untaps)) - self.reach) / self._rate
        return np.asarray(np.exp(-2j * np.pi * np.outer(frequencies_hz, delays)) @ self._untaps, complex)

    def hold_gain(self, frequencies_hz: Floats) -> Floats:
        """What holding each sample leaves of a tone at each offset from the carrier, beside one at the carrier."""
        return np.asarray(np.sinc(self._cycles + frequencies_hz / self._rate) / abs(self._hold), float)

    def worst_volts(self, volts: Complexes) -> Complexes:
        """The AWG's volts for the peak of `filtered` volts, at each whole degree of the IF's phase: shape (360,)."""
        return self._predistort(np.abs(volts).max() / abs(self._hold) * np.exp(1j * np.radians(np.arange(360))))

    def strongest(self, volts: float) -> float:
        """The largest wanted volts at the carrier that need at most `volts` from the AWG, whatever their phase."""
        level = (volts - abs(self.idle)) * (stages.weakest_gain(self._unmixer) if self._unmixer else 1)
        return (self._uncurve.most_output(level) if self._uncurve else level) * abs(self._hold)

    def linear_volts(self, volts: Floats) -> Floats:
        """The size of the wanted volts that arrive at the carrier for steady tones of so many volts from the mixer."""
        level = volts.astype(complex)
        return np.abs((self._curve.amplify(level) if self._curve else level) * self._hold)

    def _predistort(self, volts: Complexes) -> Complexes:
        volts = self._uncurve.input_for(volts) if self._uncurve else volts
        return stages.unmix(self._unmixer, volts) if self._unmixer else volts

    def _oscillator(self, count: int, turns: float) -> Complexes:
        return np.asarray(np.exp(2j * np.pi * (turns + self._cycles * np.arange(count))), complex)


@lru_cache(maxsize=16)
def chain_of(line: Line, sample_rate_hz: float) -> Chain:
    """The chain of a line at a sample rate. It is cached, since its filters take milliseconds to compute."""
    return Chain(line, sample_rate_hz)
