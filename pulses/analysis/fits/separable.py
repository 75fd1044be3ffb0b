"""Least squares for a sum of curves whose shapes depend on a few parameters, and the judgement of the result."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cached_property
from operator import attrgetter
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import least_squares
from scipy.special import ndtr, stdtrit

from pulses.analysis.fits.noise import Noise
from pulses.analysis.fits.result import Fit
from pulses.analysis.fits.samples import FitRefused
from pulses.arrays import Floats, Samples

Basis = Callable[[Floats], Samples]
"""From shape parameters of order one to the curves, as columns. It is complex if the signal is."""

_STEP = 1e-6
_LOOSE, _UNCONSTRAINED = 0.1, 1 / 3


class Estimate(NamedTuple):
    value: float
    error: float

    def times(self, factor: float) -> "Estimate":
        return Estimate(self.value * factor, self.error * abs(factor))


class Solution:
    """signal ≈ basis(shape) @ weights, with the weights that are best for this shape."""

    def __init__(self, basis: Basis, signal: Samples, shape: Floats) -> None:
        self._basis, self.signal, self.shape = basis, signal, shape
        self._columns = basis(shape)
        self.weights: Any = np.linalg.lstsq(self._columns, signal, rcond=1e-12)[0]
        self.curve: Samples = self._columns @ self.weights
        self.residual: Samples = signal - self.curve
        self.cost = float(np.sum(np.abs(self.residual) ** 2))

    @cached_property
    def noise(self) -> Noise:
        return Noise(self.residual, len(self.shape) + len(_real(self.weights)), 1e-8 * float(np.abs(self.signal).max()))

    def estimate(self, quantity: Callable[[Floats, Any], float]) -> Estimate:
        """A function of the shape and the weights, with the error that the noise gives it to first order."""
        value = float(quantity(self.shape, self.weights))
        if self._influence is None:
            return Estimate(value, math.inf)
        slopes = [
            (quantity(self.shape + a, self.weights + b) - quantity(self.shape - a, self.weights - b)) / 2
            for a, b in self._nudges
        ]
        pull = self._influence @ np.array(slopes)
        few_points = float(stdtrit(self.noise.freedom, ndtr(1.0)))
        return Estimate(value, few_points * self.noise.of_sum(pull.view(self.signal.dtype)))

    def stands_out(self, background: Samples, least: float = 6.0) -> bool:
        """Whether the curve differs from `background` by more than a search through noise alone would find.

        That takes at least `least` standard deviations, and more if the points are few.
        """
        feature = self.curve - background
        needed = max(least, -float(stdtrit(self.noise.freedom, 1e-3 / len(feature))))
        return float(np.sum(np.abs(feature) ** 2)) > needed * self.noise.of_sum(feature, wary=True)

    def report(self, x: Floats, x_name: str, estimates: Mapping[str, Estimate | None]) -> Fit:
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
        if fit.reduced_chi2 < 1.5 + 5 / math.sqrt(len(x)):
            return fit
        return fit.warning(
            f"The residual is not white noise (reduced χ² {fit.reduced_chi2:.3g}): the model misses part of the curve, "
            "or the noise is band-limited. The uncertainties were widened for it; look at the curve."
        )

    @cached_property
    def _nudges(self) -> list[tuple[Floats, Any]]:
        """A small step in each real parameter, as changes to the shape and to the weights."""
        shapes, scale = len(self.shape), float(np.abs(self.signal).max())
        steps = _STEP * np.eye(shapes + len(_real(self.weights)))
        return [(step[:shapes], (scale * step[shapes:]).view(self.weights.dtype)) for step in steps]

    @cached_property
    def _influence(self) -> Floats | None:
        """How many nudges each point moves each parameter by. None if the points cannot tell the parameters apart."""
        slopes = [
            (self._basis(self.shape + a) - self._basis(self.shape - a)) @ self.weights / 2
            if a.any()
            else self._columns @ b
            for a, b in self._nudges
        ]
        jacobian = np.column_stack([_real(slope) for slope in slopes])
        norms = np.linalg.norm(jacobian, axis=0)
        if not norms.all():
            return None
        left, singular, right = np.linalg.svd(jacobian / norms, full_matrices=False)
        return (left / singular) @ right / norms if singular[-1] > 1e-9 else None


def solve(basis: Basis, signal: Samples, starts: Iterable[Sequence[float]], polish: int = 1) -> Solution:
    """Refine the `polish` best of the starting shapes, and keep the best result."""
    scale = float(np.std(signal))
    if scale <= 1e-12 * np.abs(signal).max():
        raise FitRefused("it is constant, so there is no signal to fit")

    def residual(moved: Floats, origin: Floats) -> Floats:
        return _real(Solution(basis, signal, origin + moved).residual) / scale

    def refined(start: Floats) -> Solution:
        # Centred on ones, since the search sizes its first step and its differences by the parameters themselves.
        found = least_squares(residual, np.ones(len(start)), args=(start - 1,), x_scale=1.0, max_nfev=80)
        return Solution(basis, signal, start + found.x - 1)

    shapes = [np.array(start, dtype=np.float64) for start in starts]
    ranked = np.argsort([Solution(basis, signal, shape).cost for shape in shapes])
    return min((refined(shapes[place]) for place in ranked[:polish]), key=attrgetter("cost"))


def constrained(name: str, found: Estimate, advice: str) -> tuple[str, ...]:
    """Refuses a value that the data leave open, and gives a warning for one that they fix loosely."""
    share = found.error / abs(found.value) if found.value else math.inf
    if not share <= _UNCONSTRAINED:
        size = f"{found.value:.3g} ± {found.error:.2g}" if math.isfinite(share) else "any of many values"
        raise FitRefused(f"the data do not constrain {name}, which comes out as {size}; {advice}")
    return (f"The data fix {name} only to {share:.0%}; {advice}.",) if share > _LOOSE else ()


def bounded_exp(power: float) -> float:
    """Keeps a search that runs away finite. The result of such a search is refused as unconstrained."""
    return math.exp(min(max(power, -40.0), 40.0))


def _real(values: Samples) -> Floats:
    return np.ascontiguousarray(values).view(np.float64)
