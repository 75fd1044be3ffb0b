"""What a digitiser records: the field that leaves the resonator's port, through the receiver, with noise."""

import cmath
import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.signal import butter, sosfilt

from pulses import model
from pulses.arrays import Complexes, Floats, Samples
from pulses.chain.drive import Drive
from pulses.chain.played import played_drive
from pulses.compiler.shot import Shot
from pulses.errors import InputError, si
from pulses.limits import MAX_RECORD_SAMPLES
from pulses.solver import Solution, empty_field
from pulses.spec.rig import Rig

_FINEST, _COARSEST = 0.008, 0.1
"""The range of the default sampling interval, in response times of the resonator."""
_FEWEST_SAMPLES, _USUAL_SAMPLES = 256, 200_000
"""Within that range, the default interval keeps a record between these lengths."""
_SAMPLES_PER_CYCLE = 5
"""By default, at the corner of the receiver's filter."""
_SETTLING_CYCLES = 3
"""The filter runs on noise for so many cycles of its corner before the record starts."""
_CLIPPED = 5
"""Samples at a record's highest or lowest value. Noise never repeats a value, unless the converter's steps show, and
then the next step holds more."""


@dataclass(frozen=True, eq=False)
class Record:
    """Evenly spaced samples, perhaps with gaps. `values` is I + iQ, or real for a single channel.

    A scan's record has a row of `values` for each point, and the rows share `time_s`.
    """

    time_s: Floats
    values: Samples


def port_field(rig: Rig, drive: Drive, solution: Solution | None, edges_s: Floats) -> Complexes:
    """The field that leaves the measured port, in √(1/s), as its means between neighbouring `edges_s`.

    Without a solution there are no spins. There is no field before time 0, and no echo after the solution's end.
    """
    played = np.maximum(edges_s, 0)
    area = empty_field(rig.resonator, drive, played).area[1:]
    if solution is not None:
        area = area + np.diff(solution.echo_curve().antiderivative()(played))
    resonator = rig.resonator
    leaving = model.outgoing_field(
        area, np.diff(drive.integral(played)), resonator.kappa_out, not resonator.has_two_ports
    )
    return np.asarray(leaving / np.diff(edges_s), complex)


def cycled(shot: Shot, field: Callable[[Drive], Complexes]) -> Complexes:
    """The receiver's sum over the phase cycle of a field that depends on the drive alone."""
    steps = zip(shot.weights, shot.program.shots(), strict=True)
    return np.asarray(sum(weight * field(played_drive(shot.rig, program)) for weight, program in steps), complex)


def sample_edges(rig: Rig, duration_s: float, rows: int = 1) -> Floats:
    """The edges of the digitiser's intervals, in seconds from the trigger.

    Raises:
        InputError: So many rows of them are too many.
    """
    receiver, rate = rig.receiver, rig.receiver.sample_rate_hz
    if rate is None:
        response, clock = 1 / abs(rig.resonator.decay), 1 / rig.awg.sample_rate_hz
        interval = min(max(_FINEST * response, rows * duration_s / _USUAL_SAMPLES), _COARSEST * response)
        interval = min(
            interval, duration_s / _FEWEST_SAMPLES, 1 / _SAMPLES_PER_CYCLE / (receiver.bandwidth_hz or 1e-30)
        )
        rate = 1 / (clock * max(1, math.floor(interval / clock)))
    if receiver.bandwidth_hz and receiver.bandwidth_hz >= rate / 2:
        message = f"it must be under half the digitiser's rate of {si(rate, 'Hz')}; raise receiver.sample_rate_hz"
        raise InputError("rig.receiver.bandwidth_hz", message, value=receiver.bandwidth_hz, limit=rate / 2)
    count = max(2, math.floor(duration_s * rate + 1e-6))
    if rows * count > MAX_RECORD_SAMPLES:
        message = f"the record would have {rows * count} samples, and the limit is {MAX_RECORD_SAMPLES}; lower the rate"
        raise InputError(
            "rig.receiver.sample_rate_hz", message, value=rate, limit=MAX_RECORD_SAMPLES / duration_s / rows
        )
    return np.arange(count + 1) / rate


def filter_response(rig: Rig, frequencies_hz: Floats, interval_s: float) -> Complexes:
    """The complex gain of the low-pass that `digitise` applies to samples `interval_s` apart, at each frequency.

    A filter whose corner lies beyond half the sampling rate is taken to be an analogue one.
    """
    corner_hz = rig.receiver.bandwidth_hz or math.inf
    ratio = frequencies_hz / corner_hz
    if corner_hz * interval_s < 0.5:
        ratio = np.tan(np.pi * frequencies_hz * interval_s) / math.tan(math.pi * corner_hz * interval_s)
    return np.asarray(1 / (1 + 1j * math.sqrt(2) * ratio - ratio**2), complex)


def clipping(values: Samples) -> str | None:
    """Words such as `40 samples are at 0.5`, if a channel stays at its highest or its lowest value; or else None."""
    for channel in (values.real, values.imag) if np.iscomplexobj(values) else (values,):
        levels, counts = np.unique(channel, return_counts=True)
        if len(levels) < 2:
            continue
        for rail in (0, -1):
            beside = counts[np.abs(levels - levels[rail]) <= 1.5 * np.diff(levels).min()].sum() - counts[rail]
            if counts[rail] >= max(_CLIPPED, 3 * beside):
                return f"{counts[rail]} samples are at {levels[rail]:.6g}"
    return None


def digitise(rig: Rig, edges_s: Floats, field: Complexes, shots: float, rng: np.random.Generator) -> Complexes:
    """The mean of so many shots of `field`, from `port_field`: noise, then the receiver's filter, gain and phase."""
    receiver, interval = rig.receiver, float(edges_s[1] - edges_s[0])
    settling = math.ceil(_SETTLING_CYCLES / (receiver.bandwidth_hz * interval)) if receiver.bandwidth_hz else 0
    settling = min(settling, MAX_RECORD_SAMPLES // len(np.atleast_2d(field)))
    spread = math.sqrt(model.noise_density(receiver.added_noise_photons) / (interval * shots))
    values = spread * rng.standard_normal((*field.shape[:-1], 2 * (settling + field.shape[-1]))).view(complex)
    values[..., settling:] += field
    if receiver.bandwidth_hz:
        values = sosfilt(butter(2, receiver.bandwidth_hz, fs=1 / interval, output="sos"), values)[..., settling:]
    return np.asarray(cmath.rect(receiver.gain, math.radians(receiver.phase_deg)) * values, complex)
