"""The delays of a program as whole multiples of a few units, each of which gets a phase of its own."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pulses.arrays import Floats, Ints

_MOST_UNITS = 6
"""Each unit makes at least three times as many pathways."""
_MOST_MULTIPLE = 4
"""A delay that is a larger multiple of a unit is cheaper as a unit of its own."""
_COARSER = 4.0
"""The factor between the remainders that one split allows and the next."""


class Split(NamedTuple):
    """delays = multiples @ units_s + remainders. A remainder is left to the grid of offsets, which it makes finer."""

    units_s: Floats
    multiples: Ints
    """With shape (delays, units)."""


def splits(delays_s: Floats, slack_s: float) -> Iterator[Split]:
    """The ways to split these delays that are worth comparing, from remainders of `slack_s` up to no units at all."""
    distinct, index, counts = np.unique(delays_s, return_inverse=True, return_counts=True)
    seen = set()
    while len(distinct) and slack_s < distinct[-1]:
        steps = np.diff(distinct)
        steps = steps[steps > slack_s]
        for step_s in (None, float(np.median(steps)), float(steps.min())) if len(steps) > 2 else (None,):
            multiples = _multiples(distinct, slack_s, step_s)
            if multiples is not None and multiples.tobytes() not in seen:
                seen.add(multiples.tobytes())
                weights = np.sqrt(counts)  # the delay that comes most often must leave the least
                units_s = np.linalg.lstsq(multiples * weights[:, None], distinct * weights)[0]
                yield Split(np.asarray(units_s, float), multiples[index])
        slack_s *= _COARSER
    yield Split(np.zeros(0), np.zeros((len(delays_s), 0), np.int64))


def _multiples(delays_s: Floats, slack_s: float, step_s: float | None) -> Ints | None:
    """For rising delays, or None if they need too many units. With `step_s`, the first unit is the step of a scan."""
    units, found = [step_s] if step_s else [], np.zeros((len(delays_s), _MOST_UNITS), np.int64)
    for k, delay in enumerate(delays_s.tolist()):
        if delay <= slack_s:
            continue
        since = delay - (delays_s[k - 1] if k else 0.0)
        steps = round(since / step_s) if step_s else 0
        if k and found[k - 1].any() and abs(since - steps * (step_s or 0.0)) <= slack_s:
            found[k] = found[k - 1]
            found[k, 0] += steps
            continue
        for place, unit in enumerate(units):
            times = round(delay / unit)
            if abs(delay - times * unit) <= slack_s and (times <= _MOST_MULTIPLE or unit == step_s):
                found[k, place] = times
                break
        else:
            if len(units) == _MOST_UNITS:
                return None
            found[k, len(units)] = 1
            units.append(delay)
    return found[:, found.any(axis=0)]
