"""The echoes of a scan's points side by side, so that one filter can measure them all."""

import math
from collections.abc import Sequence
from functools import cached_property, partial

import numpy as np
from scipy.interpolate import CubicSpline

from pulses.analysis.records.alignment import FEWEST_SAMPLES, Aligned, Measurement, at_carrier
from pulses.analysis.records.digitiser import cycled, port_field
from pulses.analysis.records.noise import noise_in
from pulses.analysis.records.noise_shape import Noise
from pulses.arrays import Complexes, Floats, Samples, binned, centre
from pulses.compiler import CompiledScan, Shot
from pulses.errors import InputError, si
from pulses.prediction import Trace, snr_of

_MOST_BINS = 256
"""A window is averaged into at most so many bins. A default window is under ten echoes long."""
_RINGING = 0.3
"""Ring-down with a higher SNR than this in a point's record is taken out, at the cost of some of the echo."""
_CANCELLED = 1e-9
"""A cycle whose weights add up to less than this removes the receiver's offset."""


class Echoes:
    """The window `scan.echo_index` of every point, as far as the records of all points cover it.

    The IF is taken off, and so is the offset of the last pulse before the window, at which an echo turns.

    Attributes:
        compiled: The scan.
        acquisition: As settled for each point.
        times: The middle of each bin on each point's waveform clock, with shape (points, bins).
        places: The same, counted from the middle of the window.
        rows: The record at those times.
        samples: The record in the windows as it was taken, with shape (points, samples).
        offsets_hz: What was taken off each row besides the IF, with shape (points,).
        bin_s: The length of a bin.
        has_phase: Whether the record shows a phase: with two channels, or with one at an IF.
    """

    def __init__(self, compiled: CompiledScan, measurements: Sequence[Measurement], at_offsets: bool = True) -> None:
        self.compiled, self.acquisition, index = compiled, measurements[0].acquisition, compiled.scan.echo_index
        spans = [_in_window(one, index, k) for k, one in enumerate(measurements)]
        self.windows_s = np.array([point.windows_s[index] for point in compiled.points])
        middles_s = self.windows_s.mean(axis=1)
        self._interval_s = float(np.median(np.diff(spans[0][0])))
        opens_s = max(times[0] - middle for (times, _), middle in zip(spans, middles_s, strict=True))
        firsts = [
            np.searchsorted(t - m, opens_s - self._interval_s / 2) for (t, _), m in zip(spans, middles_s, strict=True)
        ]
        count = int(min(len(times) - first for (times, _), first in zip(spans, firsts, strict=True)))
        if count < FEWEST_SAMPLES:
            raise InputError("dataset_id", "no part of the window is recorded at every point; record the whole window")
        self._block = math.ceil(count / _MOST_BINS)
        kept = [slice(first, first + count - count % self._block) for first in firsts]
        times, self.samples = (np.array([span[k][at] for span, at in zip(spans, kept, strict=True)]) for k in (0, 1))
        self._times, self.times, self.bin_s = times, binned(times, self._block), self._block * self._interval_s
        self.places = self.times - middles_s[:, None]
        self.offsets_hz = np.array([_offset_hz(point, index) * at_offsets for point in compiled.points])
        self.has_phase = bool(np.iscomplexobj(self.samples) or self.acquisition.if_hz)
        if self.offsets_hz.any() and not self.has_phase:
            raise InputError("dataset_id", "pulses with offset_hz need a record with both I and Q, or with an IF")
        self.rows = self._reduced(self.samples)

    @property
    def shots(self) -> int:
        """How many single shots went into each row."""
        return self.acquisition.averages * len(self.compiled.weights)

    @cached_property
    def constant(self) -> Samples:
        """What an offset of 1 in the receiver adds to `rows`."""
        return self._reduced(np.ones_like(self.samples))

    def noise(self, fitted: Samples | None = None) -> Noise:
        """The noise of the rows, measured so that no smooth signal adds to it.

        An echo at an offset, or in one channel at an IF, is not smooth. So rows that are `fitted` to it come off first.
        """
        values, if_hz = self.samples, self.acquisition.if_hz
        if fitted is not None:
            smooth = CubicSpline(self.times[0], fitted, axis=1)(self._times[0])
            turned = smooth / _turn(if_hz + self.offsets_hz[:, None], self._times)
            values = values - (turned if np.iscomplexobj(values) else turned.real * math.sqrt(2))
        rows = [at_carrier(row - centre(row), at, if_hz) for row, at in zip(values, self._times, strict=True)]
        return noise_in(rows, self._interval_s, len(rows[0]))

    @property
    def oscillates(self) -> bool:
        """Whether the echoes still swing once the IF is taken off."""
        return bool(self.offsets_hz.any() or (self.acquisition.if_hz and not np.iscomplexobj(self.samples)))

    def cleaned(self, rows: Samples) -> Samples:
        """Rows of shape (points, bins) without whatever has the shape of the resonator's ring-down, if that matters."""
        if (ringing := self._ringing) is None:
            return rows
        return np.asarray(rows - np.sum(ringing.conj() * rows, axis=1, keepdims=True) * ringing, rows.dtype)

    @property
    def rings(self) -> bool:
        """Whether `cleaned` takes anything out."""
        return self._ringing is not None

    @cached_property
    def _ringing(self) -> Samples | None:
        """The shape of the ring-down in each row, with a norm of 1."""
        rig, strongest = self.compiled.rig, 0.0
        for point, start_s in zip(
            self.compiled.points, self._times[:, 0] - (self.acquisition.delay_s or 0), strict=True
        ):
            edges_s = np.array([start_s, start_s + self._interval_s])
            leaving = cycled(point, partial(port_field, rig, solution=None, edges_s=edges_s))
            strongest = max(strongest, float(np.abs(leaving[0])))
        energy = strongest**2 / rig.resonator.kappa_out / rig.resonator.kappa
        if snr_of(rig, energy, energy) * math.sqrt(self.shots) < _RINGING:
            return None
        rates = rig.resonator.decay + 1j * math.tau * self.offsets_hz[:, None]
        shapes = np.exp(-rates * (self.times - self.times[:, :1]))
        shapes = shapes if self.has_phase else shapes.real
        return np.asarray(shapes / np.linalg.norm(shapes, axis=1, keepdims=True), shapes.dtype)

    def _reduced(self, values: Samples) -> Samples:
        turned = at_carrier(values, self._times, self.acquisition.if_hz)
        return binned(turned * _turn(self.offsets_hz[:, None], self._times) if self.has_phase else turned, self._block)


class Predicted:
    """Predicted echoes at the bins of a record. A record without a phase is taken to be phased on them."""

    def __init__(self, echoes: Echoes, traces: Sequence[Trace]) -> None:
        self._echoes, self._half_s = echoes, float(np.ptp(echoes.windows_s, axis=1).min()) / 2
        places, fields = np.linspace(-self._half_s, self._half_s, 2 * _MOST_BINS + 1), []
        for trace, (start, stop), offset_hz in zip(traces, echoes.windows_s, echoes.offsets_hz, strict=True):
            own = slice(*np.searchsorted(trace.time_s, [start, np.nextafter(stop, math.inf)]))
            times = trace.time_s[own]
            fields.append(CubicSpline(times, trace.field[own] * _turn(offset_hz, times))((start + stop) / 2 + places))
        rows = np.array(fields)
        if not echoes.has_phase:
            rows = (rows * np.exp(-0.5j * np.angle(np.sum(rows**2)))).real
        self._spline = CubicSpline(places, rows, axis=1)

    def shapes(self, delay_s: float) -> Samples:
        """The fields so much later, with shape (points, bins), but without the phase that the delay gives an offset."""
        places = self._echoes.places - delay_s
        common = np.clip(places.mean(axis=0), -self._half_s, self._half_s)  # the rows differ by under a sample
        shapes: Samples = self._spline(common) + (places - places.mean(axis=0)) * self._spline(common, 1)
        return shapes

    def rows(self, delay_s: float) -> Samples:
        """As a receiver with this delay, and a gain of 1, would record the fields."""
        shapes, offsets_hz = self.shapes(delay_s), self._echoes.offsets_hz
        return shapes * _turn(offsets_hz[:, None], delay_s) if offsets_hz.any() else shapes


def cancels_offset(compiled: CompiledScan) -> bool:
    """Whether the phase cycle removes a constant offset of the receiver."""
    return abs(sum(compiled.weights)) < _CANCELLED


def _turn(frequencies_hz: Floats | float, times_s: Floats | float) -> Complexes:
    return np.asarray(np.exp(-2j * np.pi * frequencies_hz * times_s), complex)


def _offset_hz(point: Shot, index: int) -> float:
    return next((p.pulse.offset_hz for p in reversed(point.pulses) if p.start_s < point.windows_s[index][0]), 0.0)


def _in_window(measurement: Measurement, index: int, point: int) -> tuple[Floats, Samples]:
    """The times and the values of the usable samples in one window."""
    shot, record = measurement.shot, measurement.record
    try:
        aligned = Aligned.of(shot, record, measurement.acquisition, guess_s=0.0)
        spans = aligned.spans[aligned.windows == index % len(shot.windows_s)]
    except InputError as error:
        if error.field != "time_offset_s":
            raise InputError(error.field, f"at point {point}, {error.message}", value=error.value) from None
        spans = np.zeros((0, 2), int)
    if not len(spans):
        (start, stop), times = shot.windows_s[index], record.time_s
        raise InputError(
            "time_zero",
            f"the record of point {point} has under {FEWEST_SAMPLES} samples in its window, from {si(start, 's')} to "
            f"{si(stop, 's')}: it is taken to run from {si(times[0], 's')} to {si(times[-1], 's')} of the shot. Say "
            "with time_zero whether the window or the shot starts the digitiser, and correct it with time_offset_s",
        )
    return record.time_s[slice(*spans[0])], record.values[slice(*spans[0])]
