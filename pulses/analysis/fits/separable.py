"""Separable least squares, which every fit uses.

    signal ≈ basis(shape) @ weights

Only the few `shape` parameters are searched for. For each trial shape, the linear `weights` are solved for exactly.
"""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cached_property
from operator import attrgetter
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import least_squares
from scipy.special import fdtri, ndtr, stdtrit

from pulses.analysis.fits.noise import Noise
from pulses.analysis.fits.result import Fit
from pulses.analysis.fits.samples import FitRefused
from pulses.arrays import Floats, Samples

Basis = Callable[[Floats], Samples]
"""From shape parameters of order one to the curves, with shape (points, weights). Complex if the signal is."""

_STEP = 1e-6
"""Of the central differences: near the cube root of the rounding error, for parameters of order one."""
_ROUNDING = 1e-8
"""The share of the signal below which a residual counts as rounding. The search converges to about this."""
_NEGLIGIBLE = 1e-12
"""A share that is lost in double precision: of a column of the basis, or of a signal's variation."""
_DEGENERATE = 1e-9
"""A singular value of the normalised Jacobian below this is only the error of the differences."""
_MOST_EVALUATIONS = 80
"""A search from a good start takes under 20. One that needs more is running away."""
_LARGEST_POWER = 40.0
"""e⁴⁰ is beyond any ratio that a measurement can show, and its square is still finite."""
_CHANCE = 1e-3
"""How often pure noise may pass for a signal, if each point is a place where it could."""
_RICHER_CHANCE = 0.01
"""How often noise may make a richer model win. That only widens the errors, whereas one that is missed biases."""
CLEAR_DEVIATIONS = 6.0
"""By how many standard deviations a curve must stand out. A search over shapes finds up to five in pure noise."""
_LOOSE, _UNCONSTRAINED = 0.1, 1 / 3
"""The relative errors that earn a warning and a refusal. Beyond a third, three deviations reach zero."""


class Estimate(NamedTuple):
    """A value and its standard deviation."""

    value: float
    error: float

    def times(self, factor: float) -> "Estimate":
        """The estimate of this quantity times an exact factor."""
        return Estimate(self.value * factor, self.error * abs(factor))


class Solution:
    """The best weights for one shape, and what the data say about the result.

    Attributes:
        signal: The measured points.
        shape: The nonlinear parameters.
        weights: The linear parameters, one for each column of the basis.
        curve: The model at each point.
        residual: The signal minus the curve.
        cost: Σ |residual|².
    """

    def __init__(self, basis: Basis, signal: Samples, shape: Floats) -> None:
        self._basis, self.signal, self.shape = basis, signal, shape
        self._columns = basis(shape)
        self.weights: Any = np.linalg.lstsq(self._columns, signal, rcond=_NEGLIGIBLE)[0]
        self.curve: Samples = self._columns @ self.weights
        self.residual: Samples = signal - self.curve
        self.cost = float(np.vdot(self.residual, self.residual).real)

    @cached_property
    def noise(self) -> Noise:
        """The noise that the residual shows."""
        return Noise(self.residual, len(self._nudges), _ROUNDING * float(np.abs(self.signal).max()))

    @property
    def misfit(self) -> float:
        """The norm of the residual beyond what noise explains, or 0 if it has no structure."""
        return math.sqrt(self.cost * max(1 - 1 / self.noise.reduced_chi2, 0)) * self.noise.has_structure

    def estimate(self, quantity: Callable[[Floats, Any], float]) -> Estimate:
        """A function of the shape and the weights, with the error that the noise gives it to first order.

        The error is infinite if the data cannot tell the parameters apart. With few points, Student's t widens it
        so that it still covers the truth 68 % of the time.
        """
        value = float(quantity(self.shape, self.weights))
        if self._influence is None:
            return Estimate(value, math.inf)
        slopes = [
            (quantity(self.shape + a, self.weights + b) - quantity(self.shape - a, self.weights - b)) / 2
            for a, b in self._nudges
        ]
        change_per_point = (self._influence @ np.array(slopes)).view(self.signal.dtype)
        return Estimate(value, float(stdtrit(self.noise.freedom, ndtr(1.0))) * self.noise.of_sum(change_per_point))

    def stands_out(self, background: Samples | None = None, least: float = CLEAR_DEVIATIONS) -> bool:
        """Whether the curve differs from a background by more than a search through pure noise would find.

        Args:
            background: The curve that would be there without a signal. Left out, it is the signal's mean.
            least: The standard deviations that it takes. It takes more if the points are few.
        """
        feature = self.curve - (self.signal.mean() if background is None else background)
        needed = max(least, -float(stdtrit(self.noise.freedom, _CHANCE / len(feature))))
        return float(np.vdot(feature, feature).real) > needed * self.noise.of_sum(feature, wary=True)

    def beats(self, other: "Solution", chance: float = _RICHER_CHANCE) -> bool:
        """Whether this fits the same signal better than `other`, by more than noise would with that chance.

        It is an F test on the parameters that this has more, with the noise taken along the two curves' difference.
        """
        gain, difference = other.cost - self.cost, self.curve - other.curve
        added = max(len(self._nudges) - len(other._nudges), 1)
        needed = added * float(fdtri(added, self.noise.freedom, 1 - chance))
        return gain * float(np.vdot(difference, difference).real) > needed * self.noise.of_sum(difference) ** 2

    def report(self, x: Floats, x_name: str, estimates: Mapping[str, Estimate | None]) -> Fit:
        """The `Fit` with these estimates, along `x`. It has a warning if the residual has structure."""
        known = {name: found for name, found in estimates.items() if found and math.isfinite(found.value + found.error)}
        fit = Fit(
            values={name: known[name].value if name in known else None for name in estimates},
            errors={name: known[name].error if name in known else None for name in estimates},
            x=x,
            x_name=x_name,
            measured=self.signal,
            fitted=self.curve,
            residual_rms=math.sqrt(self.noise.variance),
            reduced_chi2=self.noise.reduced_chi2,
        )
        if not self.noise.has_structure:
            return fit
        return fit.warning(
            f"The residual has structure, and is not white noise (reduced χ² {fit.reduced_chi2:.3g}); look at the "
            "curve. The errors allow for band-limited noise. If the model misses part of the curve instead, the values "
            "can be off by more than their errors."
        )

    @cached_property
    def _nudges(self) -> list[tuple[Floats, Any]]:
        """A small step in each real parameter, as a change to the shape and a change to the weights."""
        shapes, scale = len(self.shape), float(np.abs(self.signal).max())
        steps = _STEP * np.eye(shapes + len(_real(self.weights)))
        return [(step[:shapes], (scale * step[shapes:]).view(self.weights.dtype)) for step in steps]

    @cached_property
    def _influence(self) -> Floats | None:
        """J (JᵀJ)⁻¹, where column k of J is the curve's change for nudge k. None if J is singular.

        Row n says by how many nudges each parameter moves when the real number n of the signal rises by 1.
        """
        jacobian = np.column_stack([_real(self._change(*nudge)) for nudge in self._nudges])
        norms = np.linalg.norm(jacobian, axis=0)
        if not norms.all():
            return None
        left, singular, right = np.linalg.svd(jacobian / norms, full_matrices=False)
        return (left / singular) @ right / norms if singular[-1] > _DEGENERATE else None

    def _change(self, of_shape: Floats, of_weights: Any) -> Any:
        if of_shape.any():
            return (self._basis(self.shape + of_shape) - self._basis(self.shape - of_shape)) @ self.weights / 2
        return self._columns @ of_weights


def solve(basis: Basis, signal: Samples, starts: Iterable[Sequence[float]], polish: int = 1) -> Solution:
    """Find the shape with the least cost.

    Args:
        basis: The model.
        signal: The measured points.
        starts: Shapes to try.
        polish: How many of the best starts are refined by a search.

    Raises:
        FitRefused: The signal is constant.
    """
    scale = float(np.std(signal))
    if scale <= _NEGLIGIBLE * np.abs(signal).max():
        raise FitRefused("it is constant, so there is no signal to fit")

    def residual(moved: Floats, origin: Floats) -> Floats:
        return _real(Solution(basis, signal, origin + moved).residual) / scale

    def refined(start: Floats) -> Solution:
        # The search starts from ones, since it sizes its first step and its differences by the parameters themselves.
        found = least_squares(residual, np.ones(len(start)), args=(start - 1,), x_scale=1.0, max_nfev=_MOST_EVALUATIONS)
        return Solution(basis, signal, start + found.x - 1)

    ranked = sorted((np.array(start, np.float64) for start in starts), key=lambda s: Solution(basis, signal, s).cost)
    return min(map(refined, ranked[:polish]), key=attrgetter("cost"))


def constrained(name: str, found: Estimate, advice: str) -> tuple[str, ...]:
    """A warning, with the advice, if the data fix the value `name` only loosely.

    Raises:
        FitRefused: The data leave it open.
    """
    share = found.error / abs(found.value) if found.value else math.inf
    if not share <= _UNCONSTRAINED:
        size = f"{found.value:.3g} ± {found.error:.2g}" if math.isfinite(share) else "any of many values"
        raise FitRefused(f"the data do not constrain {name}, which comes out as {size}; {advice}")
    return (f"The data fix {name} only to {share:.0%}; {advice}.",) if share > _LOOSE else ()


def bounded_exp(power: float) -> float:
    """exp(power), kept finite for a search that runs away. Such a search is later refused as unconstrained."""
    return math.exp(min(max(power, -_LARGEST_POWER), _LARGEST_POWER))


def _real(values: Samples) -> Floats:
    return np.ascontiguousarray(values).view(np.float64)
