"""What the solver found."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
from scipy.interpolate import CubicSpline, PPoly

from pulses.arrays import Complexes, Floats, Ints
from pulses.solver.system.task import Method

SAME_TIME = 1e-13
"""Times that differ by less than this share of the shot's length differ only by rounding."""
_FAINT = 0.05
"""An echo under this share of the largest is judged against that share, since its own size may be zero."""


def node_at(times_s: Floats, wanted_s: Floats) -> Ints:
    """The index of the first node at each of the wanted times, which `times_s` holds up to rounding."""
    return np.asarray(np.searchsorted(times_s[:-1], wanted_s - SAME_TIME * times_s[-1]), np.int64)


@dataclass(frozen=True, eq=False)
class Solution:
    """The field and the spins at the solver's own times, its nodes. A time appears twice where an ideal pulse acts."""

    times_s: Floats
    steps_s: Floats
    """From each node to the next, without any time that was cut out of a long wait."""
    empty: Complexes
    """The field that the drive leaves in an empty resonator."""
    echo: Complexes
    """The whole field minus `empty`."""
    spin: Floats
    """Σ n (S_x, S_y, S_z), with shape (nodes, 3); NaN where it was not asked for."""
    source: Complexes
    """Σ n g S in 1/s; NaN likewise."""
    method: Method
    packets: int
    trace_error: float = 0.0
    """Where fewer couplings were used than the field's every detail needs: its likely relative error."""
    unsettled: float = 0.0
    """Where ever shorter steps did not settle the echo: its relative change at the last halving."""
    unsteady: float = 0.0
    """Where the search for the steady state did not settle: the relative change at its last attempt."""
    neglected: float = 0.0
    """Where pathways were forced beyond their range: the estimated relative error of the echo."""

    @property
    def size_bytes(self) -> int:
        """The memory of its arrays."""
        return sum(value.nbytes for value in vars(self).values() if isinstance(value, np.ndarray))

    def echo_curve(self) -> "PPoly[np.complex128]":
        """The echo field as a cubic spline of time in s. It is zero where a wait was cut, and after the end."""
        distinct = np.diff(self.times_s, prepend=-1.0) > 0
        times, echo = self.times_s[distinct], self.echo[distinct]
        cuts = np.flatnonzero(np.diff(times) > 2 * self.steps_s.max()) + 1
        coefficients = np.zeros((4, len(times)), complex)
        for first, stop in pairwise([0, *cuts.tolist(), len(times)]):
            coefficients[:, first : stop - 1] = CubicSpline(times[first:stop], echo[first:stop]).c
        return PPoly.construct_fast(coefficients, np.append(times[:-1], [times[-1] * (1 + 1e-12), 2 * times[-1]]))

    def whole(self) -> "Solution":
        """This solution with the whole field in the place of `echo`, as a measurement holds it."""
        return replace(self, echo=self.echo + self.empty)

    def spin_at(self, time_s: float) -> Floats:
        """Σ n S at one of the marks, before any ideal pulse there."""
        return np.asarray(self.spin[node_at(self.times_s, np.array([time_s]))[0]])


def disagreement(
    ones: Sequence[Solution], others: Sequence[Solution], each_windows_s: Sequence[Floats]
) -> tuple[float, float]:
    """The worst relative difference in an echo's size, and in its field, between two solutions of each shot.

    Both have the same nodes. A shot's windows are starts and stops in turn; without any, the whole shot is one echo.
    """
    norms = []
    for one, other, windows_s in zip(ones, others, each_windows_s, strict=True):
        for first, last in node_at(one.times_s, windows_s if len(windows_s) else one.times_s[[0, -1]]).reshape(-1, 2):
            a, b = one.echo[first : last + 1], other.echo[first : last + 1]
            norms.append([np.linalg.norm(x) for x in (a, b, a - b)])
    before, after, gaps = np.array(norms).T
    scale = np.maximum(after, _FAINT * after.max() or 1.0)
    return float((np.abs(before - after) / scale).max()), float((gaps / scale).max())
