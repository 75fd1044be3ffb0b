"""Each stage of the signal chain as a function of complex volts, with its inverse."""

import cmath
import math

import numpy as np
from scipy.interpolate import PchipInterpolator
from scipy.signal.windows import tukey

from pulses.arrays import Complexes, Floats
from pulses.spec.line import Amplifier, Mixer, Response

_CURVE_POINTS = 4096
"""The amplifier's smooth curve is tabulated so finely that straight lines between points err by under a DAC step."""
_MOST_TAPS = 4096
"""On either side of a filter's centre. It bounds the cost, and how far a pulse is lengthened."""
_DROPPED = 1e-3
"""The largest error in a filter's gain that cutting its tails may cause."""
_FREQUENCIES = 8 * _MOST_TAPS
"""The response is sampled so finely that the filter's tails do not wrap round onto its kept taps."""
_TAPER = 0.3
"""The share of a filter that is faded out when it is cut shorter than that, so that its gain does not ripple."""


def _nepers(gain_db: tuple[float, ...]) -> Floats:
    """The natural logarithm of each gain in amplitude."""
    return np.asarray(np.array(gain_db) * math.log(10) / 20, float)


def _q_axis(mixer: Mixer) -> complex:
    return 1j * cmath.rect(mixer.gain_ratio, math.radians(mixer.skew_deg))


def null_of(mixer: Mixer) -> complex:
    """The volts I + iQ at which no carrier leaks through."""
    return complex(mixer.offset_i_volts, mixer.offset_q_volts)


def mix(mixer: Mixer, volts: Complexes) -> Complexes:
    """The mixer's output, (I − offset_i) + i · gain_ratio · exp(i · skew) · (Q − offset_q)."""
    shifted = volts - null_of(mixer)
    return np.asarray(shifted.real + _q_axis(mixer) * shifted.imag, complex)


def unmix(mixer: Mixer, wanted: Complexes) -> Complexes:
    """The inverse of `mix`: the volts I + iQ for a wanted output."""
    axis = _q_axis(mixer)
    return np.asarray(wanted.real + (1j - axis.real) * wanted.imag / axis.imag + null_of(mixer), complex)


def weakest_gain(mixer: Mixer) -> float:
    """The mixer's gain at the phase where it is lowest."""
    axis = _q_axis(mixer)
    return float(np.linalg.svd([[1, axis.real], [0, axis.imag]], compute_uv=False)[-1])


class Compression:
    """The amplifier's curve, smooth between its rows. It is inverted up to its first maximum."""

    def __init__(self, amplifier: Amplifier) -> None:
        rows = np.array(amplifier.input_volts)
        self._inputs = np.linspace(0, rows[-1], _CURVE_POINTS)
        phases = np.unwrap(np.radians(amplifier.phase_deg or np.zeros(len(rows))))
        logs = (_nepers(amplifier.gain_db), phases)
        size, turn = (PchipInterpolator(rows, log - log[0])(np.maximum(self._inputs, rows[0])) for log in logs)
        self._gains = np.exp(size + 1j * turn)
        outputs = self._inputs * np.exp(size)
        self._outputs: Floats = outputs[: np.argmax(np.append(np.diff(outputs), 0) <= 0) + 1]

    def amplify(self, volts: Complexes) -> Complexes:
        """The output for these volts, divided by the small-signal gain."""
        return np.asarray(volts * np.interp(np.abs(volts), self._inputs, self._gains), complex)

    def input_for(self, wanted: Complexes) -> Complexes:
        """The inverse of `amplify`.

        For more than the saturated output, it gives an input beyond the table's end. That is beyond `max_volts` too,
        so the pulse is refused and never clipped.
        """
        size, most = np.abs(wanted), self._outputs[-1]
        level = np.interp(size, self._outputs, self._inputs[: len(self._outputs)])
        gain = np.interp(level, self._inputs, self._gains)
        return np.asarray(wanted / np.where(size <= most, gain, gain / abs(gain) * most / self._inputs[-1]), complex)

    def most_output(self, volts: float) -> float:
        """The largest output for an input of at most these volts."""
        return float(np.interp(volts, self._inputs[: len(self._outputs)], self._outputs))


def filter_taps(response: Response, sample_rate_hz: float, inverse: bool) -> Complexes:
    """A filter with the line's response, or with its inverse, and a gain of 1 at the carrier.

    The mean delay is taken off. Beyond the table the response levels off. From 40 % of the sample rate to 50 %, its
    two ends fade into each other, because a jump there would make the filter long.

    Returns:
        An odd number of taps, one for each sample, with no delay at the middle one.
    """
    rows = np.array(response.offsets_hz)
    phases = np.unwrap(np.radians(response.phase_deg or np.zeros(len(rows))))
    phases -= np.polyfit(rows / np.ptp(rows), phases, 1)[0] * rows / np.ptp(rows)
    count, frequencies = _FREQUENCIES, np.fft.fftfreq(_FREQUENCIES, 1 / sample_rate_hz)
    fade = np.sin(np.pi / 2 * np.clip(10 * np.abs(frequencies) / sample_rate_hz - 4, 0, 1)) ** 2  # 0 at 40 %, 1 at 50 %
    logs = []
    for column in (_nepers(response.gain_db), phases):
        # A flat row on either side lets the curve level off without a kink, which would ring for long.
        axis = np.concatenate([[2 * rows[0] - rows[1]], rows, [2 * rows[-1] - rows[-2]]])
        log = PchipInterpolator(axis, np.pad(column, 1, "edge"))(np.clip(frequencies, axis[0], axis[-1]))
        logs.append((1 - fade) * log + fade * log[count // 2 - 1 : count // 2 + 1].mean() - log[0])
    taps = np.fft.fftshift(np.fft.ifft(np.exp((-1 if inverse else 1) * (logs[0] + 1j * logs[1]))))
    sizes = np.abs(taps[count // 2 + 1 :]) + np.abs(taps[count // 2 - 1 : 0 : -1])
    needed = int(np.count_nonzero(np.cumsum(sizes[::-1]) > _DROPPED))
    # Rows δf apart say nothing of times beyond 1/(2δf), and every tap of the inverse keeps the gate open longer.
    resolved = math.ceil(sample_rate_hz / float(np.median(np.diff(rows))) * (0.5 if inverse else 2))
    reach = min(needed, resolved, _MOST_TAPS)
    kept = taps[count // 2 - reach : count // 2 + reach + 1] * tukey(2 * reach + 1, _TAPER if reach < needed else 0)
    return np.asarray(kept / kept.sum(), complex)
