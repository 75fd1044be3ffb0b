"""A record laid against a shot: which samples hold the echoes, and which hold only noise."""

import math
from dataclasses import dataclass
from typing import Annotated

import numpy as np
from pydantic import Field
from scipy.signal import hilbert

from pulses.analysis.records.digitiser import Record, cycled, port_field
from pulses.analysis.records.noise import Noise, Spectrum, estimate_noise
from pulses.arrays import Bools, Floats, Ints, Samples, centre, runs
from pulses.chain.played import played_drive
from pulses.compiler.shot import Shot
from pulses.errors import InputError, si
from pulses.prediction import Trace
from pulses.solver import empty_field
from pulses.spec.base import Spec, Whole, between

_FEWEST_SAMPLES = 8
"""In a window, or in a stretch of noise."""
_ENOUGH_NOISE = 48
_WEAK = 12.0
"""An echo under this SNR cannot leave a misfit that would matter to the noise."""
_FAINT = 0.02
"""Of the echo's peak: under this, a sample counts as holding noise alone once the fit is taken off."""


class Acquisition(Spec):
    """What a record does not say about itself."""

    averages: Annotated[Whole, Field(ge=1, le=10**12)] = 1
    """Shots, or whole phase cycles, that were averaged or summed into it."""
    time_offset_s: Annotated[float, between(-1e3, 1e3)] = 0.0
    """Added to the record's times to put them on the waveform's clock. For a digitiser that the trigger marker
    starts, it is the first window's `start_s`."""
    if_hz: Annotated[float, between(-1e11, 1e11)] = 0.0
    """The frequency at which the carrier appears in the record."""
    delay_s: Annotated[float, between(-1, 1)] | None = None
    """The receiver's delay, if it is known. Left out, it is fitted."""


@dataclass(frozen=True, eq=False)
class Aligned:
    shot: Shot
    acquisition: Acquisition
    times: Floats
    """Of the whole record, on the waveform's clock."""
    values: Samples
    interval_s: float
    delay_s: float
    """The known delay, or a first guess at it."""
    spans: Ints
    """The first and one past the last sample of each window that the record covers."""
    windows: Ints
    """Their numbers in the shot."""

    @classmethod
    def of(cls, shot: Shot, record: Record, acquisition: Acquisition) -> "Aligned":
        times, values = np.asarray(record.time_s, float) + acquisition.time_offset_s, np.asarray(record.values)
        values = values.astype(complex) if np.iscomplexobj(values) and values.imag.any() else values.real.astype(float)
        if (
            values.shape != times.shape
            or times.ndim != 1
            or not (np.isfinite(values).all() and (np.diff(times) > 0).all())
        ):
            raise InputError("dataset_id", "a record needs rising times, with one finite value at each")
        if not shot.windows_s:
            raise InputError("sequence", "this experiment has no acquisition window, so there is no echo to compare")
        interval = float(np.median(np.diff(times))) if len(times) > 1 else 1.0
        if abs(acquisition.if_hz) >= 0.5 / interval:
            message = f"it must be under half the record's rate of {si(1 / interval, 'Hz')}; give the aliased frequency"
            raise InputError("if_hz", message, value=acquisition.if_hz, limit=0.5 / interval)
        delay = _delay_of_pulses(shot, times, values, interval) if acquisition.delay_s is None else acquisition.delay_s
        spans = np.searchsorted(times, np.array(shot.windows_s) + delay + np.array([0.5, -0.5]) * interval)
        windows = np.flatnonzero(spans[:, 1] - spans[:, 0] >= _FEWEST_SAMPLES)
        if not len(windows):
            start, stop = shot.windows_s[0]
            raise InputError(
                "time_offset_s",
                f"the record runs from {si(times[0], 's')} to {si(times[-1], 's')} in steps of {si(interval, 's')}, "
                f"and has under {_FEWEST_SAMPLES} samples in any window; the first is from {si(start, 's')} to "
                f"{si(stop, 's')}. If the trigger marker started the digitiser, set time_offset_s to {start:.9g}",
                value=acquisition.time_offset_s,
            )
        for first, last in spans[windows]:
            if np.abs(np.diff(times[first:last]) / interval - 1).max() > 0.5:
                raise InputError("dataset_id", "the record's times are not evenly spaced within a window")
        return cls(shot, acquisition, times, values, interval, delay, spans[windows], windows)

    @property
    def inside(self) -> Ints:
        """The samples in the windows."""
        return np.concatenate([np.arange(first, last) for first, last in self.spans])

    def by_window(self, values: Samples) -> list[Samples]:
        """Values at `inside`, split."""
        return list(np.split(values, np.cumsum(self.spans[:, 1] - self.spans[:, 0])[:-1]))

    def spectrum(self, values: Samples) -> Spectrum:
        return Spectrum.of(self.by_window(values), self.interval_s, self.acquisition.if_hz, with_means=True)

    def noise(self, residual: Samples, fitted: Samples, idle: list[Samples], band_hz: float) -> tuple[Noise, bool]:
        """The noise, and whether it comes from samples that a wrong model cannot have spoilt.

        `fitted` is the echo that the fit took off, without its baseline.
        """
        parts, echoes = self.by_window(residual), self.by_window(fitted)
        if len(parts) >= 4:  # a misfit repeats from echo to echo, so differences are free of it
            rests = [r - e * np.vdot(e, r) / (np.vdot(e, e) or 1) for r, e in zip(parts, echoes, strict=True)]
            pairs = [(rests[k], rests[k + 2]) for k in range(len(rests) - 2) if k % 4 < 2]
            stretches = [(a[: len(b)] - b[: len(a)]) / math.sqrt(2) for a, b in pairs]
        else:
            at_if = self.acquisition.if_hz and not np.iscomplexobj(fitted)
            sizes = np.abs(hilbert(fitted) if at_if else fitted)
            rough = estimate_noise(Spectrum.of(parts, self.interval_s, self.acquisition.if_hz), band_hz)
            weak = (sizes**2).sum() * self.interval_s < _WEAK**2 * rough.level and not rough.excess
            faint = self.by_window(sizes <= (1 if weak else _FAINT) * sizes.max())
            stretches = [s for part, wanted in zip(parts, faint, strict=True) for s in _stretches(part, wanted)]
            stretches += idle
        clean = sum(map(len, stretches)) >= _ENOUGH_NOISE
        spectrum = Spectrum.of(stretches if clean else parts, self.interval_s, self.acquisition.if_hz)
        return estimate_noise(spectrum, band_hz), clean

    def idle_stretches(self, residual: Samples, trace: Trace) -> list[Samples]:
        """Noise outside the windows. A receiver may be blanked or switched there, so it must look like that inside."""
        roughness, outside = np.mean(np.abs(np.diff(residual)) ** 2) or 1, _stretches(self.values, self._idle(trace))
        return [part for part in outside if 0.6 < np.mean(np.abs(np.diff(part)) ** 2) / roughness < 1.6]

    def _idle(self, trace: Trace) -> Bools:
        """Samples outside the windows that no pulse, ring-down or free induction reaches."""
        shot, times, size = self.shot, self.times - self.delay_s, np.abs(trace.field)
        first = trace.time_s <= shot.windows_s[0][1]
        strong = trace.time_s[first][size[first] >= 0.1 * _FAINT * size[first].max()]
        decay, peak = float(np.ptp(strong)) / 2, size.max()
        idle = np.append(np.diff(self.times) < 1.5 * self.interval_s, False) & (times < shot.duration_s)
        if shot.sequence.compensate_back_action or len(shot.pulses) > 2 or max(size[first][[0, -1]]) > _FAINT * peak:
            return np.asarray(idle & (times < -2 * self.interval_s), bool)
        stops = np.array([pulse.stop_s for pulse in shot.pulses])
        left = np.abs(empty_field(shot.rig.resonator, played_drive(shot.rig, shot.program), stops).field)
        for pulse, field in zip(shot.pulses, left, strict=True):
            ringing = 2.5 / shot.rig.resonator.kappa * math.log(max(1.0, 1e3 * field / (peak or 1)))
            idle &= (times < pulse.start_s - 0.1 * decay) | (times > pulse.stop_s + 1.3 * decay + ringing)
        idle[self.inside] = False
        return np.asarray(idle, bool)


def _stretches(values: Samples, wanted: Bools) -> list[Samples]:
    return [values[first:last] for first, last in runs(wanted) if last - first >= _FEWEST_SAMPLES]


def _delay_of_pulses(shot: Shot, times: Floats, values: Samples, interval: float) -> float:
    """Where the record shows the first pulses' reflection, that gives the delay closely enough to place the windows."""
    stop = shot.pulses[min(1, len(shot.pulses) - 1)].stop_s
    reach = (
        min(0.45 * shot.pulses[1].start_s if len(shot.pulses) > 1 else stop, 5 * shot.pulses[0].stop_s) + 4 * interval
    )
    step = max(interval, (stop + 2 * reach) / 100_000)
    edges = np.arange(-reach, stop + reach, step)
    if times[0] > shot.pulses[0].stop_s or times[-1] < stop or len(edges) < 16:
        return 0.0
    expected = np.abs(cycled(shot, lambda drive: port_field(shot.rig, drive, None, edges)))
    seen = np.interp(edges[1:] - step / 2, times, np.abs(values - centre(values)), left=0, right=0)
    match = np.fft.irfft(np.fft.rfft(seen) * np.fft.rfft(expected).conj(), len(seen))
    lags = np.fft.fftfreq(len(seen), 1 / len(seen)) * step
    best = int(np.argmax(np.where(np.abs(lags) <= reach, match, -1)))
    return float(lags[best]) if match[best] > 0.8 * np.linalg.norm(seen) * np.linalg.norm(expected) else 0.0
