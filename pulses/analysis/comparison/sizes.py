"""The single-shot SNR of a record: through the filter matched to the prediction, and without assuming a shape."""

import math
from typing import NamedTuple

import numpy as np

from pulses import model
from pulses.analysis.comparison.examination import Examination
from pulses.analysis.comparison.result import Estimate
from pulses.analysis.records.spectrum import Spectrum
from pulses.arrays import Floats, Ints, Samples
from pulses.prediction import snr_of

_MOST_DOUBT = 0.25
"""If the background is uncertain by more than this share of the signal, the two cannot be told apart."""
_OWN_PHASE = 3
"""An echo's best quadrature is its own if so many σ tell it. Fainter echoes share one."""


class Matched(NamedTuple):
    """SNRs through the matched filter, as the prediction defines them."""

    predicted: Floats
    """For each window, over the samples that the record has."""
    echoes: list[Estimate]
    total: Estimate

    @property
    def ratio(self) -> Estimate:
        """Measured over predicted."""
        return self.total.scaled(1 / (float(np.linalg.norm(self.predicted)) or math.inf))


class Content(NamedTuple):
    """The signal in the windows, whatever its shape."""

    snr: Estimate
    overlap: float
    """The cosine of the angle between it and the prediction, at the best phase and delay."""


def matched_snr(found: Examination, signed: bool, selected: bool = True) -> Matched:
    """The output of the filter that is matched to the predicted echo, over that filter's noise.

    Args:
        found: The fit.
        signed: Whether the receiver's phase was given, so that a negative gain means something.
        selected: Whether the fit chose its phase and delay, each of which adds one variance to the gain's square.
    """
    aligned, match, each, sigma = found.aligned, found.match, found.echo_by_echo, found.sigma
    echoes = aligned.by_window(match.echo)
    integrals = [(float(np.vdot(e, e).real) * aligned.interval_s, complex(e @ e) * aligned.interval_s) for e in echoes]
    predicted = np.array([snr_of(aligned.shot.rig, *pair) for pair in integrals])
    shares = [model.best_quadrature(*pair) / (pair[0] or 1) if aligned.has_phase else 1 for pair in integrals]
    norms = np.array([np.linalg.norm(e) for e in aligned.by_window(aligned.unstacked(aligned.seen(match.echo)))])
    per_gain = norms * np.sqrt(np.array(shares, float) / aligned.shots) / sigma

    weights = norms**2 + 1e-300
    if found.shape_fits or len(echoes) == 1:
        error = sigma * match.gain_error
        square = match.gain**2 - selected * match.searched * error**2
    else:  # the echoes do not fall off as predicted, so their own sizes are added up
        error = sigma * math.hypot(weights.sum() ** -0.5, np.average(each.shared_errors, weights=weights))
        square = float(np.average(each.gains**2 - sigma**2 / weights, weights=weights))
    sign = 1.0 if signed else math.copysign(1, match.gain)
    gain = sign * math.copysign(math.sqrt(max(square, 0)), match.gain)
    own = zip((sign * each.gains * per_gain).tolist(), (sigma * each.errors * per_gain).tolist(), strict=True)
    scale = float(np.linalg.norm(per_gain))
    return Matched(predicted, [_in_noise(found, *pair) for pair in own], _in_noise(found, gain * scale, error * scale))


def record_snr(found: Examination) -> Content | None:
    """The SNR of whatever the windows hold besides background and noise, and the share with the predicted shape.

    The energy of the signal is that of the record within the band that it fills, less what noise adds there.
    Returns None if signal and background cannot be told apart.
    """
    aligned, noise, removal, columns = found.aligned, found.noise, found.removal, found.background.columns
    spectrum = Spectrum.of(aligned, found.matcher.data - removal.sizes @ columns)
    band_hz = spectrum.filled_hz(noise, found.band_hz)
    signal = spectrum.whitened(noise, band_hz)
    doubts = np.array([Spectrum.of(aligned, doubt).whitened(noise, band_hz) for doubt in removal.doubts @ columns])
    freedom, doubt_energies = spectrum.quadratures * len(signal), np.sum(np.abs(doubts) ** 2, axis=1)
    # A background that was fitted to these very samples took up to one unit of noise away for each of its parts.
    added = freedom + float(np.sum(doubt_energies - 2 * np.minimum(doubt_energies, 1)))
    energy = max(float(np.vdot(signal, signal).real) - added, 0)
    from_noise = 4 * energy + 2 * freedom + (freedom * noise.relative_error) ** 2
    from_background = float(np.sum(4 * (doubts @ signal.conj()).real ** 2 + 2 * doubt_energies**2))
    if from_background > max((2 * _MOST_DOUBT * energy) ** 2, 4 * from_noise):
        return None

    best = energy
    if aligned.has_phase:
        best = float(model.best_quadrature(energy, min(_squares(signal, spectrum.windows[: len(signal)]), energy)))
    spread = math.sqrt(from_noise + from_background)
    error = max(math.sqrt(best + spread) - math.sqrt(best), (math.sqrt(best) - math.sqrt(max(best - spread, 0))) / 2)
    snr = _in_noise(found, math.sqrt(best), error).scaled(aligned.shots**-0.5)

    match = found.match if found.each_shape_fits else found.with_background_fixed().match
    predicted = Spectrum.of(aligned, aligned.seen(match.echo)).whitened(noise, band_hz)
    along = abs(np.vdot(predicted, signal)) ** 2 / (np.vdot(predicted, predicted).real or 1)
    return Content(snr, math.sqrt(min(along / energy, 1)) if energy else 0.0)


def _squares(terms: Samples, windows: Ints) -> float:
    """The sum over the windows of |∫E² dt|, in units of the noise, which by itself adds nothing to ∫E² dt."""
    squares = np.bincount(windows, (terms**2).real) + 1j * np.bincount(windows, (terms**2).imag)
    clear = np.abs(squares) > _OWN_PHASE * 2 * np.sqrt(np.bincount(windows, np.abs(terms) ** 2))
    return float(np.abs(squares[clear]).sum() + abs(squares[~clear].sum()))


def _in_noise(found: Examination, value: float, error: float) -> Estimate:
    """An SNR, with the error of the noise itself added."""
    return Estimate(value=value, error=math.hypot(error, value * found.noise.relative_error / 2))
