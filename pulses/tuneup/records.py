"""Check a digitiser's record, and condense it to the few hundred numbers that a fit needs."""

import hashlib
import math
from collections.abc import Sequence

import numpy as np
from scipy.ndimage import maximum_filter1d

from pulses.analysis.fits.samples import smoothed
from pulses.analysis.records.alignment import Acquisition, at_carrier, checked, evenly_spaced
from pulses.analysis.records.digitiser import Record, clipping, filter_response
from pulses.arrays import Complexes, Floats, Samples, binned
from pulses.compiler import Shot
from pulses.errors import InputError, si
from pulses.spec.rig import Rig
from pulses.tuneup.memory import Memory, Taken
from pulses.tuneup.replay import frame_hz, spread_of
from pulses.tuneup.state import Ask, BadRecord

MISSING = 12.0
"""A signal that should stand so far above the noise cannot be missed by chance."""
_BINS_PER_PULSE = 8
"""An echo holds nothing that is faster."""
_NOISE_BINS = 3
"""The noise is read from bins that are so many times shorter, where no signal is left and no filter acts yet."""
_DIFFERENCES, _DIFFERENCE_GAIN, _INDEPENDENT = 4, 70.0, 0.38
"""Fourth differences keep none of a smooth signal. They multiply the variance of white noise by 70, and so many of
them tell as much as 0.38 as many independent values."""
_OUTLIER = 12.0
"""Noise exceeds this many times its mean power once in 160,000 values, so what does is signal."""
_FEWEST_BINS = 12
_OTHER_GAIN = 2.0
"""A factor in the noise's amplitude that chance and drift do not explain."""


def averages_of(ask: Ask, acquisition: Acquisition) -> int:
    """The averages in a record: those that were asked for, unless the acquisition gives its own."""
    return acquisition.averages if "averages" in acquisition.model_fields_set else ask.averages


def digest_of(records: Sequence[Record], memory: Memory) -> str:
    """A fingerprint of the values. Raises `BadRecord` if an earlier record had the same."""
    digest = hashlib.sha256(b"".join(np.ascontiguousarray(record.values).tobytes() for record in records)).hexdigest()
    if earlier := next((taken for taken in memory.taken if taken.digest == digest), None):
        raise BadRecord(
            f"this is the record of the earlier {earlier.ask.name} experiment again; upload and start the new "
            "experiment, and record that"
        )
    return digest


def check_unclipped(values: Samples) -> None:
    """Raise `BadRecord` if a channel is constant, or stays at its highest or lowest value."""
    for channel in (values.real, values.imag) if np.iscomplexobj(values) else (values,):
        if not np.ptp(channel):
            raise BadRecord("the record is constant, with not even noise in it; check the digitiser's input and range")
    if words := clipping(values):
        raise BadRecord(
            f"the record is clipped: {words}. Widen the digitiser's range and record it again. If the receiver's gain "
            "must change, begin a new tune-up, since all its records must share one gain"
        )


def condensed(memory: Memory, ask: Ask, records: Sequence[Record], acquisition: Acquisition) -> Taken:
    """The record of `ask` in bins. Raises `BadRecord` if it cannot be one of that experiment."""
    points = memory.points(ask.request)
    if len(records) != len(points):
        raise BadRecord(
            f"the experiment has {len(points)} points, and the record has {len(records)} rows; record one row for "
            "each point, with the phase cycle summed, and check that this experiment is the one that plays"
        )
    pulse_s = points[0].pulses[0].stop_s - points[0].pulses[0].start_s
    rows, seen = [], []
    for point, record in zip(points, records, strict=True):
        origin_s = point.windows_s[0][0] if "scan" in ask.request else 0.0
        times, values, interval_s = _part(memory, point, Record(record.time_s + origin_s, record.values), acquisition)
        seen.append(values)
        rows.append(
            (times, at_carrier(values, times, acquisition.if_hz) * np.exp(-2j * np.pi * frame_hz(points) * times))
        )
    check_unclipped(np.concatenate(seen))
    bin_s = 1 / max(_BINS_PER_PULSE / pulse_s, 1.5 * spread_of(points))
    if interval_s > 3 * bin_s:
        raise BadRecord(
            f"samples that are {si(interval_s, 's')} apart cannot show the response to a pulse of {si(pulse_s, 's')}; "
            f"record at {si(1 / bin_s, 'Hz')} or more"
        )
    size, length = max(1, round(bin_s / interval_s)), min(len(times) for times, _ in rows)
    signal = np.array([values[:length] for _, values in rows])
    bins = binned(signal, size)
    if bins.shape[1] < _FEWEST_BINS:
        raise BadRecord(f"the record has too few samples in the window; record at {si(1 / bin_s, 'Hz')} or more")
    averages = averages_of(ask, acquisition)
    noise, error = _noise(memory.best, signal, interval_s, max(1, size // _NOISE_BINS), frame_hz(points))
    if acquisition.noise_per_root_hz:
        noise, error = acquisition.noise_per_root_hz**2, min(error, 0.02)
    noise *= averages / sum(abs(weight) ** 2 for weight in points[0].weights)
    digest = digest_of(records, memory)
    _check_same_gain(memory, noise, error)
    return Taken(
        ask=ask,
        real=bins.real.tolist(),
        imag=bins.imag.tolist(),
        starts_s=[float(times[0] - interval_s / 2) for times, _ in rows],
        bin_s=size * interval_s,
        interval_s=interval_s,
        averages=averages,
        noise=noise,
        noise_error=error,
        digest=digest,
    )


def _part(memory: Memory, point: Shot, record: Record, acquisition: Acquisition) -> tuple[Floats, Samples, float]:
    """The times and values of the stretch that a fit uses, and the sampling interval."""
    try:
        times, values, interval_s = checked(record, acquisition)
    except InputError as error:
        raise BadRecord(error.message) from None
    if not (np.iscomplexobj(values) or acquisition.if_hz):
        check_unclipped(values)
        raise BadRecord("the record has one channel, which shows no phase; record I and Q, or give the IF as if_hz")
    times = times - (acquisition.delay_s or 0.0)
    (start_s, stop_s), pulse, delay_s = point.windows_s[-1], point.pulses[-1], memory.best.receiver.delay_s
    if point.tau_s is None:
        needed_s = pulse.start_s + max(delay_s, 0), (start_s + stop_s) / 2
        start_s, stop_s = -math.inf, stop_s + max(delay_s, 0)
        if len(point.blind_s):
            start_s = _first_seen_s(memory, point, times, values, interval_s)
            needed_s = point.windows_s[-1][0] + max(delay_s, 0), needed_s[1]
    else:
        centre_s, pulse_s = (start_s + stop_s) / 2 + delay_s, pulse.stop_s - pulse.start_s
        needed_s, spare_s = (centre_s - pulse_s / 2, centre_s + pulse_s / 2), abs(delay_s)
        start_s, stop_s = start_s + delay_s + spare_s, stop_s + delay_s - spare_s
    if times[0] - interval_s > needed_s[0] or times[-1] + interval_s < needed_s[1]:
        raise BadRecord(
            f"the record runs from {si(times[0], 's')} to {si(times[-1], 's')} on the waveform's clock, and misses "
            f"some of the signal from {si(needed_s[0], 's')} to {si(needed_s[1], 's')}. Check that it belongs to this "
            "experiment, and record for longer or give time_offset_s. The rows of a scan count from each window"
        )
    used = slice(*np.searchsorted(times, [start_s, stop_s]))
    if not evenly_spaced(times[used], interval_s).all():
        raise BadRecord("the record's times are not evenly spaced within the window")
    return times[used], values[used], interval_s


def _first_seen_s(memory: Memory, point: Shot, times: Floats, values: Samples, interval_s: float) -> float:
    """When a receiver that was blind during a lone pulse shows its ring-down, which is then at its largest."""
    rig, opens_s = memory.best, float(point.blind_s[-1, 1])
    settling_s = 2 * interval_s + 1.5 / (rig.receiver.bandwidth_hz or math.inf)
    if memory.has_resonator:
        return opens_s + rig.receiver.delay_s + 3 * memory.delay_doubt_s + settling_s
    size = max(1, round(0.25 / rig.resonator.kappa / interval_s))
    power = np.abs(smoothed(values, size)) ** 2
    if power.max() < 2 * _OUTLIER * np.median(power):
        return opens_s + rig.receiver.delay_s
    # The pulse's edge may leak through as the receiver goes blind. A ring-down only falls, so a later rise tells.
    peak, gap = int(np.argmax(power)), max(2, round((opens_s - point.blind_s[-1, 0]) / 2 / interval_s))
    if power[peak + gap :].max(initial=0) > 2 * _OUTLIER * max(np.median(power[peak : peak + gap]), np.median(power)):
        peak += gap + int(np.argmax(power[peak + gap :]))
    power[: max(peak - gap, 0)] = 0
    return float(times[np.argmax(power > power.max() / 2)]) + size * interval_s / 2 + settling_s


def _noise(rig: Rig, signal: Complexes, interval_s: float, size: int, frame_hz: float) -> tuple[float, float]:
    """The noise's density before the receiver's filter, and its relative error, from bins of `size` samples."""
    size = max(size, min(round(0.4 / (rig.receiver.bandwidth_hz or math.inf) / interval_s), signal.shape[1] // 16))
    power = np.abs(np.diff(binned(signal, size), _DIFFERENCES)) ** 2
    level = float(np.quantile(power, 0.3)) / -math.log(0.7)  # noise power is exponentially distributed
    if not level:
        raise BadRecord("much of the record is constant, with not even noise in it; check the digitiser's range")
    for _ in range(2):
        quiet = power[maximum_filter1d(power, 2 * _DIFFERENCES + 1) < _OUTLIER * level]
        level = float(quiet.mean()) if len(quiet) > _FEWEST_BINS else level
    cycles = (np.arange(64 * size) + 0.5) / (64 * size) - 0.5  # per sample
    passed = (np.sinc(cycles * size) / np.sinc(cycles)) ** 2 * np.sin(np.pi * cycles * size) ** (2 * _DIFFERENCES)
    filtered = np.average(np.abs(filter_response(rig, cycles / interval_s + frame_hz, interval_s)) ** 2, weights=passed)
    density = level / 2 / _DIFFERENCE_GAIN * size * interval_s / float(filtered)
    return density, 1 / math.sqrt(_INDEPENDENT * max(len(quiet), _FEWEST_BINS))


def _check_same_gain(memory: Memory, noise: float, error: float) -> None:
    if not memory.taken:
        return
    factor = math.sqrt(noise / memory.noise)
    if abs(math.log(factor)) > math.log(_OTHER_GAIN) + 2 * math.hypot(error, memory.noise_error):
        raise BadRecord(
            f"for its averages, the record's noise is {factor:.3g} times that of the earlier ones. Keep the receiver's "
            "gain as it was, send the mean and not the sum of the averages, and give averages if they were not as asked"
        )
