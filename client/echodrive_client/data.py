"""Measured numbers, as they go to the service and come back."""

import math
from dataclasses import dataclass
from typing import Any, Optional, Sequence

import numpy as np

from echodrive_client.result import Array, Json


@dataclass(frozen=True, eq=False)
class Record:
    """What a digitiser has recorded. Any phase cycle is already added up with its weights."""

    time_s: Array
    """The middle of each sample on the waveform's clock, with the shape (samples,)."""
    values: Array
    """I + iQ, or one real channel, in any unit, with the shape (samples,)."""
    averages: Optional[int] = None
    """The number of shots, or of whole phase cycles, in it. Every SNR depends on it."""

    @classmethod
    def sampled(cls, values: Any, sample_rate_hz: float, start_s: float, averages: Optional[int] = None) -> "Record":
        """A record of evenly spaced samples.

        `start_s` is the time of the first one on the waveform's clock. If the AWG's trigger marker starts the
        digitiser, that is the start of the first window: `experiment.timing.windows_s[0][0]`.
        """
        if not 0 < sample_rate_hz < math.inf:
            raise ValueError(f"sample_rate_hz must be a positive number, and is {sample_rate_hz}")
        values = _numbers(values, "values")
        return cls(start_s + np.arange(values.shape[-1]) / sample_rate_hz, values, averages)


@dataclass(frozen=True, eq=False)
class Axis:
    """The coordinates along one dimension of `Arrays`."""

    name: str
    unit: Optional[str]
    """Such as `s`, `ns`, `GHz` or `V`. It is None only where a file did not say."""
    values: Array


@dataclass(frozen=True, eq=False)
class Arrays:
    """Real or complex values along any axes, such as a decay or a network analyser's sweep."""

    values: Array
    """With one dimension for each axis."""
    axes: Sequence[Axis]
    """Slowest first."""


def record_in(answer: Json) -> Record:
    """The record in an answer of the simulator."""
    return Record(np.array(answer["time_s"]), np.array(answer["i"]) + 1j * np.array(answer["q"]), answer["averages"])


def record_body(record: Record) -> Json:
    """The request that stores a record as a dataset."""
    time_s, values = _numbers(record.time_s, "time_s"), _numbers(record.values, "values")
    if time_s.ndim != 1 or time_s.shape != values.shape:
        raise ValueError(f"the record's values have the shape {values.shape}, but its times have {time_s.shape}")
    return {"time_s": time_s, **_parts(values, "i", "q"), "averages": record.averages}


def arrays_body(arrays: Arrays) -> Json:
    """The request that stores arrays as a dataset."""
    values = _numbers(arrays.values, "values")
    axes = [{"name": axis.name, "unit": axis.unit, "values": axis.values} for axis in arrays.axes]
    shape = tuple(len(axis.values) for axis in arrays.axes)
    if values.shape != shape:  # the service gets them flat, so it would not notice that they are transposed
        raise ValueError(f"the values have the shape {values.shape}, but their axes have the lengths {shape}")
    return {"axes": axes, **_parts(values, "real", "imag")}


def _numbers(given: Any, name: str) -> Array:
    array: Array = np.asanyarray(given)
    if array.dtype.kind not in "iufc" or not array.ndim:
        raise TypeError(f"{name} must be an array of numbers, and is {given!r:.80}")
    return array


def _parts(values: Array, real: str, imag: str) -> Json:
    flat = values.ravel()
    return {real: flat.real, imag: flat.imag} if np.iscomplexobj(flat) else {real: flat}
