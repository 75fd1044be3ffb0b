"""The echo in each acquisition window."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pulses import model
from pulses.arrays import Complexes, Floats
from pulses.prediction.snr import snr_of
from pulses.solver import Solution, node_at
from pulses.spec.rig import Rig

_FEWEST_POINTS = 512
"""Of a whole trace, so that a single echo plots smoothly."""
_FEWEST_PANELS = 8
"""Of Simpson's rule in any window."""


@dataclass(frozen=True)
class Echo:
    """The figures of one window."""

    start_s: float
    stop_s: float
    snr: float
    """Of a single shot, behind a matched filter."""
    peak_field: float
    """The largest |E| of the echo field."""
    echo_x: float = math.nan
    """∫X dt of the echo field over the window, in s. It keeps its sign."""
    echo_y: float = math.nan
    """∫Y dt likewise. With the usual phases and a tuned resonator, the whole echo is in this quadrature."""


@dataclass(frozen=True, eq=False)
class Trace:
    """The echo field X + iY, evenly spaced within each window, from its start to its stop."""

    time_s: Floats
    field: Complexes


def read_echoes(
    rig: Rig, solution: Solution, windows_s: Sequence[tuple[float, float]]
) -> tuple[tuple[Echo, ...], Trace]:
    """The figures of each window, and the trace through all of them.

    Args:
        rig: Gives the measured port and the receiver's noise.
        solution: Its nodes must include the edges of the windows.
        windows_s: The start and the stop of each window.
    """
    if not windows_s:
        return (), Trace(np.zeros(0), np.zeros(0, complex))
    edges = node_at(solution.times_s, np.array(windows_s).ravel()).reshape(-1, 2)
    spline = solution.echo_curve()
    echoes, fields = [], []
    times: list[Floats] = []
    for (start, stop), (first, last) in zip(windows_s, edges, strict=True):
        intervals = 2 * max(last - first, math.ceil(_FEWEST_POINTS / 2 / len(windows_s)), _FEWEST_PANELS)
        time = np.linspace(start, stop, intervals + 1)
        field = np.asarray(spline(time), complex)
        simpson = np.full(intervals + 1, 2.0)
        simpson[1::2], simpson[[0, -1]] = 4.0, 1.0
        simpson *= (stop - start) / intervals / 3
        power = model.squared(field)
        snr, integral = snr_of(rig, float(power @ simpson), complex(field**2 @ simpson)), complex(field @ simpson)
        echoes.append(Echo(start, stop, snr, _peak(power), integral.real, integral.imag))
        shared = int(bool(times) and times[-1][-1] == start)  # windows that touch
        times.append(time[shared:])
        fields.append(field[shared:])
    return tuple(echoes), Trace(np.concatenate(times), np.concatenate(fields))


def _peak(power: Floats) -> float:
    """The largest |E|, from a parabola through the three highest neighbours."""
    top = int(np.argmax(power))
    if not 0 < top < len(power) - 1:
        return math.sqrt(power[top])
    before, at, after = power[top - 1 : top + 2]
    return math.sqrt(at + (after - before) ** 2 / (8 * (2 * at - before - after)))
