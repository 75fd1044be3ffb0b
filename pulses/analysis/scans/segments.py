"""Which of a digitiser's segments belong to which point of a scan."""

import math
from itertools import pairwise

import numpy as np

from pulses.analysis.records.alignment import Acquisition, Measurement, swapped
from pulses.analysis.records.digitiser import Record
from pulses.arrays import Samples
from pulses.compiler import CompiledScan
from pulses.errors import InputError


def measurements_of(compiled: CompiledScan, record: Record, acquisition: Acquisition) -> list[Measurement]:
    """The record of each point, on its own waveform's clock, with its phase cycle added and its repeats averaged.

    Args:
        compiled: The scan that was playing.
        record: Its `values` have the shape (…, samples), in playing order. There is a row for each point, or a segment
            for each trigger of one or more whole passes through the scan.
        acquisition: How it was taken. Its `averages` are the passes that went into each row or segment.

    Raises:
        InputError: The segments are of neither kind.
    """
    values, times = np.asarray(record.values), np.asarray(record.time_s, float) + acquisition.time_offset_s
    values = swapped(values) if acquisition.swap_iq else values
    from_window = acquisition.time_zero != "shot"
    # A digitiser that is still recording misses a trigger, so only short segments can each have a window's.
    gaps_s = [later - start for point in compiled.points for (start, _), (later, _) in pairwise(point.windows_s)]
    each_window = from_window and bool(gaps_s) and np.ptp(times) < min(gaps_s)
    rows, passes, noise_factor = by_point(compiled, values, each_window)
    noise = acquisition.noise_per_root_hz
    settled = {
        "averages": acquisition.averages * compiled.scan.repeats * passes,
        "time_offset_s": 0.0,
        "time_zero": "shot",
        "swap_iq": False,
        "noise_per_root_hz": noise and noise * noise_factor,
    }
    measurements = []
    for point, origin_s, own in zip(compiled.points, compiled.origins_s, rows, strict=True):
        starts_s = [start for start, _ in point.windows_s] if len(own) > 1 else [origin_s * from_window]
        joined = Record(np.add.outer(starts_s, times).ravel(), own.ravel())
        measurements.append(Measurement(point, joined, acquisition.model_copy(update=settled)))
    return measurements


def by_point(compiled: CompiledScan, values: Samples, each_window: bool) -> tuple[list[Samples], int, float]:
    """Add up segments of shape (…, samples). With `each_window`, every window of a shot triggers one of its own.

    Returns:
        For each point, its segments with shape (1 or windows, samples); how many passes were averaged; and the noise
        of the result over that of one segment.
    """
    *shape, samples = values.shape
    points, repeats, weights = len(compiled.points), compiled.scan.repeats, np.real_if_close(compiled.weights)
    counts = [max(1, len(point.windows_s) * each_window) for point in compiled.points]
    rows, of_point = math.prod(shape), repeats * len(weights)
    triggers = of_point * sum(counts)
    nested = {1, rows, triggers, *(counts[0] * n for n in (1, len(weights), of_point) if len(set(counts)) == 1)}
    if rows % triggers == 0 and all(math.prod(shape[k:]) in nested for k in range(len(shape))):
        parts = np.split(values.reshape(-1, triggers, samples).mean(axis=0), of_point * np.cumsum(counts)[:-1])
        added = [np.tensordot(weights, part.reshape(repeats, len(weights), -1, samples).mean(0), 1) for part in parts]
        return added, rows // triggers, float(np.linalg.norm(weights)) / math.sqrt(repeats * rows // triggers)
    if rows == points or shape[1:] == [points]:
        return list(values.reshape(-1, points, 1, samples).mean(axis=0)), rows // points, math.sqrt(points / rows)
    nesting = {"points": points, "repeats": repeats, "steps of the cycle": len(weights), "windows": max(counts)}
    order = " × ".join(f"{count} {name}" for name, count in nesting.items() if count > 1 or name == "points")
    raise InputError(
        "dataset_id",
        f"it holds {' × '.join(map(str, shape)) or 1} records, and this scan needs one for each of its {points} "
        f"points, or one for each of the {triggers} triggers of a pass ({order}, the last changing fastest). If the "
        "digitiser missed a trigger, arm it before the AWG starts and record again",
        value=rows,
        limit=sorted({points, triggers}),
    )
