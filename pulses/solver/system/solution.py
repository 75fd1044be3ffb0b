"""What the solver found."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.interpolate import PPoly

from pulses.arrays import Bools, Complexes, Floats, Ints
from pulses.kernels import kernel
from pulses.solver.system.task import Method

SAME_TIME = 1e-13
"""Times that differ by less than this share of the shot's length differ only by rounding."""
_FAINT = 0.05
"""An echo under this share of the largest is judged against that share, since its own size may be zero."""


def node_at(times_s: Floats, wanted_s: Floats) -> Ints:
    """The index of the first node at each of the wanted times, which `times_s` holds up to rounding."""
    return np.asarray(np.searchsorted(times_s[:-1], wanted_s - SAME_TIME * times_s[-1]), np.int64)


def curve_through(times_s: Floats, values: Complexes, skipped: Bools) -> "PPoly[np.complex128]":
    """A cubic spline through each run of nodes. It is zero elsewhere.

    Args:
        times_s: Strictly rising.
        values: At each time.
        skipped: For each interval, whether it parts two runs.
    """
    coefficients, edges = np.zeros((4, len(times_s)), complex), np.append(times_s, 2 * times_s[-1])
    lasts = np.flatnonzero(np.append(skipped, True))
    _splines(np.ascontiguousarray(times_s), np.ascontiguousarray(values), lasts, coefficients)
    edges[lasts] += SAME_TIME / 2 * times_s[-1]  # so that a run still holds its last node
    edges[-2] = times_s[-1] * (1 + 10 * SAME_TIME)
    return PPoly.construct_fast(coefficients, edges)


@kernel
def _splines(times: Floats, values: Complexes, lasts: Ints, coefficients: Complexes) -> None:
    """The coefficients of each interval, highest power first. A train has too many runs for one call of SciPy each.

    The slopes s make the curvature continuous: h₁ s₋ + 2 (h₀ + h₁) s + h₀ s₊ = 3 (h₁ m₀ + h₀ m₁), with the spans h and
    the chords m on both sides of a node. The two intervals at either end of a run share one cubic (not-a-knot).
    """
    above, chords, slopes, first = np.zeros(len(times)), coefficients[0], coefficients[2], 0
    for last in lasts:
        for k in range(first, last):
            chords[k] = (values[k + 1] - values[k]) * (1 / (times[k + 1] - times[k]))
        for k in range(first, last + 1 if last > first else first):
            left = min(max(k - 1, first), last - 2)
            if last - first < 3 and k in (first, last):  # too few for a cubic: a parabola, or a line
                below, middle, upper = 1.0 * (k > first), 1.0 + (last - first == 1), 1.0 * (k == first)
                known = (1 + middle) * chords[min(k, last - 1)]
            else:
                h0, h1 = times[left + 1] - times[left], times[left + 2] - times[left + 1]
                m0, m1 = chords[left], chords[left + 1]
                below, middle, upper, known = h1, 2 * (h0 + h1), h0, 3 * (h1 * m0 + h0 * m1)
                if k == first:
                    below, middle, upper = 0.0, h1, h0 + h1
                    known = ((3 * h0 + 2 * h1) * h1 * m0 + h0 * h0 * m1) * (1 / (h0 + h1))
                elif k == last:
                    below, middle, upper = h0 + h1, h0, 0.0
                    known = ((3 * h1 + 2 * h0) * h0 * m1 + h1 * h1 * m0) * (1 / (h0 + h1))
            pivot = 1 / (middle - below * above[k - 1])
            above[k], slopes[k] = upper * pivot, (known - below * slopes[k - 1]) * pivot
        for k in range(last - 1, first - 1, -1):
            slopes[k] -= above[k] * slopes[k + 1]
            inverse = 1 / (times[k + 1] - times[k])
            cubic = (slopes[k] + slopes[k + 1] - 2 * chords[k]) * inverse
            coefficients[1, k], coefficients[3, k] = (chords[k] - slopes[k]) * inverse - cubic, values[k]
            coefficients[0, k] = cubic * inverse
        slopes[last], first = 0, last + 1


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
    ones: Sequence[Solution], others: Sequence[Solution], each_windows_s: Sequence[Floats], faint: float = _FAINT
) -> tuple[float, float]:
    """The worst relative difference in an echo's size, and in its field, between two solutions of each shot.

    Both have the same nodes. A shot's windows are starts and stops in turn; without any, the whole shot is one echo.
    An echo under the share `faint` of the largest is judged against that share.
    """
    norms = []
    for one, other, windows_s in zip(ones, others, each_windows_s, strict=True):
        for first, last in node_at(one.times_s, windows_s if len(windows_s) else one.times_s[[0, -1]]).reshape(-1, 2):
            a, b = one.echo[first : last + 1], other.echo[first : last + 1]
            norms.append([np.linalg.norm(x) for x in (a, b, a - b)])
    before, after, gaps = np.array(norms).T
    scale = np.maximum(after, faint * after.max() or 1.0)
    return float((np.abs(before - after) / scale).max()), float((gaps / scale).max())
