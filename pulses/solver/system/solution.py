"""What the solver found."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.interpolate import PPoly
from scipy.linalg import solve_banded

from pulses.arrays import Bools, Complexes, Floats, Ints
from pulses.solver.system.task import Method

SAME_TIME = 1e-13
"""Times that differ by less than this share of the shot's length differ only by rounding."""
_FAINT = 0.05
"""An echo under this share of the largest is judged against that share, since its own size may be zero."""


def node_at(times_s: Floats, wanted_s: Floats) -> Ints:
    """The index of the first node at each of the wanted times, which `times_s` holds up to rounding."""
    return np.asarray(np.searchsorted(times_s[:-1], wanted_s - SAME_TIME * times_s[-1]), np.int64)


def curve_through(times_s: Floats, values: Complexes, skipped: Bools) -> "PPoly[np.complex128]":
    """A cubic spline through each run of nodes, all from one banded system. It is zero elsewhere.

    Args:
        times_s: Strictly rising.
        values: At each time.
        skipped: For each interval, whether it parts two runs.
    """
    spans = np.diff(times_s)
    chords = np.diff(values) / spans
    # The slopes make the curvature continuous. Each equation is divided by the two spans beside its node.
    weights = np.concatenate([[0], ~skipped / spans, [0]])
    left, right, bent = weights[:-1], weights[1:], 3 * weights * np.concatenate([[0], chords, [0]])
    below, middle, above, known = left.copy(), 2 * (left + right), right.copy(), bent[:-1] + bent[1:]
    middle[middle == 0] = 1.0
    # A run of four nodes or more ends without a knot: its last two intervals share one cubic.
    inside = np.concatenate([[False] * 3, ~skipped, [False] * 3])
    a, b, c, d, e, f = (inside[k : k + len(times_s)] for k in range(6))
    for ends, side, way in ((~c & d & e & f, above, 1), (a & b & c & ~d, below, -1)):
        nodes = np.flatnonzero(ends)
        outer = nodes - (way < 0)
        near, far = spans[outer], spans[outer + way]
        middle[nodes], side[nodes] = 1 / near, (near + far) / (near * far)
        known[nodes] = ((3 * near + 2 * far) * chords[outer] / near + near * chords[outer + way] / far) / (near + far)
    bands = np.array([np.roll(above, 1), middle, np.roll(below, -1)])
    slopes = solve_banded((1, 1), bands, np.column_stack([known.real, known.imag]), check_finite=False) @ [1, 1j]
    cubic, coefficients = (slopes[:-1] + slopes[1:] - 2 * chords) / spans, np.zeros((4, len(times_s)), complex)
    coefficients[:, :-1] = cubic / spans, (chords - slopes[:-1]) / spans - cubic, slopes[:-1], values[:-1]
    coefficients[:, np.flatnonzero(skipped)] = 0.0
    # The last node of a run keeps its value, although a skipped interval begins there.
    edges = np.append(times_s, 2 * times_s[-1])
    edges[:-1][np.append(skipped, True)] += SAME_TIME / 2 * times_s[-1]
    edges[-2] = times_s[-1] * (1 + 10 * SAME_TIME)
    return PPoly.construct_fast(coefficients, edges)


@dataclass(frozen=True, eq=False)
class Solution:
    """The field and the spins at the solver's own times, its nodes. A time appears twice where an ideal pulse acts."""

    times_s: Floats
    steps_s: Floats
    """From each node to the next, without any time that the solver skipped because nothing radiates in it."""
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
        """The echo field as a cubic spline of time in s. It is zero where time was skipped, and after the end."""
        distinct = np.diff(self.times_s, prepend=-1.0) > 0
        times, steps = self.times_s[distinct], self.steps_s[np.append(distinct[1:], True)]
        return curve_through(times, self.echo[distinct], np.diff(times) > 2 * steps[:-1] + SAME_TIME * times[-1])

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
