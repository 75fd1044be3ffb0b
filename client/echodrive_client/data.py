"""Measured numbers, as they go to the service and come back."""

import math
from dataclasses import dataclass
from typing import Any, Optional, Sequence

import numpy as np

from echodrive_client.result import Array, Json
from echodrive_client.results import Experiment


@dataclass(frozen=True, eq=False)
class Axis:
    """The coordinates along one dimension of an array."""

    name: str
    unit: Optional[str]
    """Such as `s`, `ns`, `GHz` or `V`. It is None only where a file did not say."""
    values: Array


@dataclass(frozen=True, eq=False)
class Record:
    """What a digitiser has recorded, with any phase cycle added up by its weights.

    A scan's record has a row for each point. Or it has a row for each trigger, and the service adds up the cycle.
    """

    time_s: Array
    """The middle of each sample, with the shape (samples,). It is on the waveform's clock, except that in a scan it
    counts from the start of each point's first window."""
    values: Array
    """I + iQ, or one real channel, in any unit, with the shape (samples,) or (rows, samples)."""
    averages: Optional[int] = None
    """The number of shots, whole phase cycles or passes through a scan in it. Every SNR depends on it."""
    experiment_id: Optional[str] = None
    """The experiment that was playing. A calibration takes a scan's values from it."""
    rows: Optional[Axis] = None
    """What each row stands for. Without it, the rows are only numbered."""

    @classmethod
    def sampled(
        cls,
        values: Any,
        sample_rate_hz: float,
        start_s: float,
        averages: Optional[int] = None,
        experiment_id: Optional[str] = None,
    ) -> "Record":
        """A record of evenly spaced samples, of which the first is at the time `start_s`."""
        if not 0 < sample_rate_hz < math.inf:
            raise ValueError(f"sample_rate_hz must be a positive number, and is {sample_rate_hz}")
        values = _numbers(values, "values")
        return cls(start_s + np.arange(values.shape[-1]) / sample_rate_hz, values, averages, experiment_id)

    @classmethod
    def triggered(
        cls, experiment: Experiment, segments: Any, sample_rate_hz: float, averages: Optional[int] = None
    ) -> "Record":
        """The record of a digitiser that the AWG's trigger marker starts. This adds up any phase cycle.

        Args:
            experiment: What was playing.
            segments: One for each of the experiment's `shots`, in the order of play, with the shape (shots, samples).
                If the digitiser has added up the cycle, the shape is (samples,), or (points, samples) for a scan.
            sample_rate_hz: The digitiser's.
            averages: How many passes through all the shots were averaged.
        """
        values = _numbers(segments, "segments")
        if experiment.scan:  # the service sorts its segments, and counts their times from the trigger
            return cls.sampled(values, sample_rate_hz, 0.0, averages, experiment.id)
        if not experiment.timing.windows_s:
            raise ValueError(f"the experiment {experiment.id} lists no window, so it has no trigger to count from")
        if values.ndim > 1:
            if values.shape[:-1] != (experiment.shots,):
                raise ValueError(f"the segments must have the shape ({experiment.shots}, samples), not {values.shape}")
            weights = np.real_if_close([[shot.weight] for shot in experiment.cycle])
            values = (weights * values).sum(axis=0)
        return cls.sampled(values, sample_rate_hz, experiment.timing.windows_s[0][0], averages, experiment.id)


@dataclass(frozen=True, eq=False)
class Arrays:
    """Real or complex values along any axes, such as a decay or a network analyser's sweep."""

    values: Array
    """With one dimension for each axis."""
    axes: Sequence[Axis]
    """Slowest first."""


def record_in(answer: Json) -> Record:
    """The record in an answer of the simulator."""
    about = answer["averages"], answer.get("experiment_id")
    if "axes" not in answer:
        return Record(np.array(answer["time_s"]), np.array(answer["i"]) + 1j * np.array(answer["q"]), *about)
    rows, time = (Axis(axis["name"], axis["unit"], np.array(axis["values"])) for axis in answer["axes"])
    values = np.array(answer["real"]) + 1j * np.array(answer["imag"])
    return Record(time.values, values.reshape(len(rows.values), -1), *about, rows)


def record_body(record: Record) -> Json:
    """The request that stores a record as a dataset."""
    time_s, values = _numbers(record.time_s, "time_s"), _numbers(record.values, "values")
    if values.ndim > 2 or time_s.shape != values.shape[-1:]:
        raise ValueError(
            f"the record's values have the shape {values.shape} and its times {time_s.shape}; they must be (samples,) "
            "or (rows, samples), and (samples,)"
        )
    if values.ndim == 1:
        body = {"time_s": time_s, **_parts(values, "i", "q")}
    else:
        rows = record.rows or Axis("segment", "index", np.arange(len(values)))
        body = arrays_body(Arrays(values, [rows, Axis("time", "s", time_s)]))
    about = {"averages": record.averages, "experiment_id": record.experiment_id}
    return {**body, **{name: value for name, value in about.items() if value is not None}}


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
